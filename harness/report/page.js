"use strict";
// Sorts and exports the tables, and opens the folds. Without it the page is static, and still whole.
document.body.classList.add("scripted");
const TYPES = { md: "text/markdown", csv: "text/csv", tex: "application/x-tex" };
const names = new Intl.Collator("en", { numeric: true });

// The page's own anchors are plain ASCII, so an address needs no decoding.
const reveal = (hash) => {
  const fold = document.getElementById(hash.slice(1))?.closest(".fold");
  if (fold) fold.open = true;
};
document.addEventListener("click", ({ target }) => target.hash && reveal(target.hash));
addEventListener("hashchange", () => reveal(location.hash));
reveal(location.hash);

document.addEventListener("click", ({ target }) => {
  const head = target.closest(".sortable th");
  if (!head) return;
  const body = head.closest("table").tBodies[0];
  const sign = head.ariaSort === "ascending" ? -1 : 1;
  for (const other of head.parentElement.cells) other.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = (a, b) => {
    if (head.classList.contains("text")) return sign * names.compare(a.textContent, b.textContent);
    const [x, y] = [a.dataset.number, b.dataset.number];
    // An undefined value comes last in either direction.
    return x && y ? sign * (x - y) : !x - !y;
  };
  const [rows, column] = [[...body.rows], head.cellIndex];
  rows.forEach((row, place) => (row.dataset.row ??= place));
  rows.sort((a, b) => compare(a.cells[column], b.cells[column]) || a.dataset.row - b.dataset.row);
  body.append(...rows);
  // The lines between tiers make sense only in the order of the ranks.
  body.classList.toggle("sorted", rows.some((row, place) => row.dataset.row != place));
  head.dispatchEvent(new Event("sorted", { bubbles: true }));
});

for (const field of document.querySelectorAll("[data-filters]")) {
  field.addEventListener("input", () => {
    for (const row of document.getElementById(field.dataset.filters).tBodies[0].rows) {
      row.hidden = !row.querySelector(".name").textContent.toLowerCase().includes(field.value.toLowerCase());
    }
  });
}

for (const image of document.querySelectorAll("figure img")) {
  const link = { href: image.src, download: image.dataset.file, textContent: "Save", className: "save" };
  image.closest("figure").append(Object.assign(document.createElement("a"), link));
}

const folds = [...document.querySelectorAll(".fold")];
for (const fold of folds) {
  // Opening one dataset closes another, which may be above it.
  fold.querySelector("summary").addEventListener("click", () =>
    requestAnimationFrame(() => fold.querySelector("summary").scrollIntoView({ block: "nearest" })),
  );
}
let beforePrinting = [];
addEventListener("beforeprint", () => {
  beforePrinting = folds.map((fold) => [fold.open, fold.name]);
  for (const fold of folds) Object.assign(fold, { name: "", open: true });
});
addEventListener("afterprint", () =>
  beforePrinting.forEach(([open, name], place) => Object.assign(folds[place], { open, name })),
);

for (const board of document.querySelectorAll(".board")) {
  const body = board.querySelector("tbody");
  const buttons = [...board.querySelectorAll("[data-format]")];
  const panel = board.querySelector(".export");
  const area = panel.querySelector("textarea");
  const link = panel.querySelector(".download");
  const copy = panel.querySelector(".copy");
  const formats = JSON.parse(board.querySelector("script").textContent);
  let format = null;

  const showExport = () => {
    panel.hidden = !format;
    for (const button of buttons) button.ariaExpanded = String(button.dataset.format === format);
    if (!format) return;
    const { head, rows } = formats[format];
    const text = head + [...body.rows].map((row) => rows[row.dataset.row] ?? "").join("");
    area.value = text;
    copy.textContent = "Copy";
    // Excel reads a CSV file as UTF-8 only after a byte-order mark.
    const mark = format === "csv" && /[^\x00-\x7f]/.test(text) ? "\ufeff" : "";
    link.href = `data:${TYPES[format]};charset=utf-8,${encodeURIComponent(mark + text)}`;
    link.download = `${board.dataset.file}.${format}`;
  };

  board.addEventListener("sorted", showExport);
  for (const button of buttons) {
    button.addEventListener("click", () => {
      format = format === button.dataset.format ? null : button.dataset.format;
      showExport();
    });
  }
  copy.addEventListener("click", async () => {
    area.select();
    try {
      await navigator.clipboard.writeText(area.value);
      copy.textContent = "Copied";
    } catch {
      copy.textContent = document.execCommand("copy") ? "Copied" : "Selected: press Ctrl+C";
    }
  });
}
