// The explorer: one unit at a time, drawn by plotly.js. report/explorer.py packs its data.
// Names come from users, so they are set as text, and escaped wherever plotly reads markup.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#553355"];
const MARKS = ["circle", "square", "diamond", "cross"];
const [INK, RED, GREY] = ["#1a1a1a", "#b2182b", "#666666"];
const byId = (id) => document.getElementById(id);
const escaped = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const shown = (x, digits = 3) => (x == null || x !== x ? "-" : String(+x.toPrecision(digits)));
const element = (tag, properties = {}, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};

async function unpacked(id) {
  const text = atob(byId(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

let loading;
const library = () =>
  (loading ??= unpacked("explorer-library").then((bytes) => {
    document.head.append(element("script", { textContent: new TextDecoder().decode(bytes) }));
  }));

// The data, and a function that gives the median, low and high of an algorithm on a unit.
async function content() {
  const bytes = await unpacked("explorer-data");
  const end = bytes.indexOf(0);
  const data = JSON.parse(new TextDecoder().decode(bytes.subarray(0, end)));
  const codes = new Int16Array((bytes.length - end - 1) / 2);
  for (let i = 0, sum = 0; i < codes.length; i++) {
    codes[i] = sum += bytes[end + 1 + i] | (bytes[end + 1 + codes.length + i] << 8);
  }
  const decoded = (code) => {
    const size = Math.abs(code) - 1;
    if (code === -32768) return null;
    return code && Math.sign(code) * Number(`${100 + (size % 900)}e${Math.floor(size / 900) - 14}`);
  };
  let start = 0;
  for (const dataset of data.datasets) {
    let rows = 0;
    for (const unit of dataset.units) rows = (unit.row = rows) + (unit.times?.length ?? 0);
    const first = start;
    dataset.quantiles = (algorithm, unit) =>
      [0, 1, 2].map((level) => {
        const from = first + (3 * dataset.predicted.indexOf(algorithm) + level) * rows + unit.row;
        return Array.from(codes.subarray(from, from + unit.times.length), decoded);
      });
    start += 3 * rows * (dataset.predicted?.length ?? 0);
  }
  return data;
}

// A filled band, broken wherever it has no value.
function band(x, low, high, colour, more) {
  const outline = { x: [], y: [] };
  for (let from = 0, to = 0; from < x.length; from = ++to) {
    while (to < x.length && low[to] != null && high[to] != null) to++;
    outline.x.push(...x.slice(from, to), ...x.slice(from, to).reverse(), null);
    outline.y.push(...low.slice(from, to), ...high.slice(from, to).reverse(), null);
  }
  const look = { fill: "toself", fillcolor: `${colour}26`, mode: "lines", line: { width: 0 } };
  return { ...outline, ...look, hoverinfo: "skip", showlegend: false, ...more };
}

const line = (x, y, color, more = {}, dash = "solid") => ({
  ...{ x, y, mode: "lines", line: { color, width: 1.5, dash } },
  ...{ hoverinfo: more.text ? "text" : "skip", showlegend: "name" in more, ...more },
});

function readings(dataset, unit, last, more) {
  const [x, y] = unit.curve;
  const text = y.map((value) => `reading: ${value}`);
  const mode = x.length < 40 ? "lines+markers" : "lines";
  const level = [dataset.threshold, dataset.threshold];
  return [
    line(x, y, INK, { text, mode, marker: { size: 4 }, ...more }),
    line([Math.min(0, x[0] ?? 0), last], level, RED, { name: "threshold", ...more }, "dash"),
  ];
}

// A benchmark's unit: its curve above, and the predictions in the alpha-lambda cone below.
function cone(data, dataset, unit, algorithms) {
  const first = unit.times[0] ?? 0;
  const last = unit.age + 0.03 * (unit.age - Math.min(first, 0));
  const hasCurve = unit.curve[0].length > 0;
  const traces = hasCurve ? readings(dataset, unit, last, { yaxis: "y2" }) : [];
  const cap = data.cap ?? Infinity;
  const x = [...new Set([...unit.times, Math.max(first, unit.age - cap), unit.age])];
  x.sort((a, b) => a - b);
  const rul = x.map((time) => Math.min(unit.age - time, cap));
  const name = unit.failed ? "true RUL" : "still running after";
  if (unit.failed) {
    const sides = [1 - data.cone[0], 1 + data.cone[1]].map((side) => rul.map((r) => side * r));
    traces.push(band(x, ...sides, GREY, { name: "α-λ cone", showlegend: true }));
  }
  const truth = { name, text: rul.map((left) => `${name}: ${shown(left, 5)}`) };
  traces.push(line(x, rul, INK, truth, unit.failed ? "solid" : "dot"));
  let top = 1.5 * rul[0];
  algorithms.forEach((algorithm, place) => {
    if (!dataset.predicted.includes(algorithm)) return;
    const quantiles = dataset.quantiles(algorithm, unit);
    // With its own times, an algorithm has no gap where another one predicts.
    const due = (_, i) => !data.ownTimes || quantiles[0][i] != null;
    const [times, median, low, high] = [unit.times, ...quantiles].map((list) => list.filter(due));
    const name = escaped(data.algorithms[algorithm]);
    const said = (left) => (left >= 0.995 * dataset.limit ? "beyond the limit" : shown(left));
    const text = median.map((m, i) => `${name}: ${said(m)} (90%: ${said(low[i])} to ${said(high[i])})`);
    const marker = { size: 6, symbol: MARKS[place] };
    const more = { name, text, mode: "lines+markers", marker, legendgroup: `${place}` };
    if (median.length > 3) {
      traces.push(band(times, low, high, COLOURS[place], { legendgroup: `${place}` }));
    } else {
      const [array, arrayminus] = [high, low].map((ends) => ends.map((e, i) => Math.abs(e - median[i])));
      more.error_y = { array, arrayminus, symmetric: false };
    }
    traces.push(line(times, median, COLOURS[place], more));
    const sorted = median.filter((left) => left < 0.995 * dataset.limit).sort((a, b) => a - b);
    top = Math.max(top, 1.15 * (sorted[Math.floor(0.8 * sorted.length)] ?? 0));
  });
  const layout = {
    xaxis: { range: [Math.min(0, first), last] },
    yaxis: { domain: [0, hasCurve ? 0.66 : 1], range: [0, top || 1], title: timed("RUL", dataset) },
    yaxis2: { domain: [0.71, 1], title: { text: escaped(dataset.value) }, visible: hasCurve },
  };
  if (hasCurve) {
    // The record may go on far past the end of life.
    const seen = [...unit.curve[1].filter((_, i) => unit.curve[0][i] <= last), dataset.threshold ?? unit.curve[1][0]];
    const [least, most] = [Math.min(...seen), Math.max(...seen)];
    layout.yaxis2.range = [least - 0.08 * (most - least), most + 0.08 * (most - least)];
  }
  return [traces, layout];
}

// A forecast's unit: its readings, the band of those to come, its trend and its end of life.
function outlook(data, dataset, unit) {
  const traces = readings(dataset, unit, unit.last, {});
  traces[0] = { ...traces[0], name: "readings", showlegend: true };
  if (unit.path) {
    const [x, median, low, high] = unit.path;
    const ends = (i) => (low[i] == null ? "" : ` (${low[i]} to ${high[i]})`);
    const text = median.map((value, i) => `forecast: ${value}${ends(i)}`);
    const banded = low.some((value) => value != null);
    if (banded) traces.push(band(x, low, high, COLOURS[0], { name: data.interval, showlegend: true }));
    traces.push(line(x, median, COLOURS[0], { name: banded ? "median" : "sketch", text }));
  }
  if (unit.trend) {
    const text = unit.trend[1].map((value) => `trend: ${value}`);
    traces.push(line(...unit.trend, GREY, { name: "if the trend continues", text }, "dash"));
  }
  if (unit.end?.[0] != null) {
    const [middle, low, high] = unit.end;
    const error_x = { array: [(high ?? 2 * unit.last) - middle], arrayminus: [middle - low], symmetric: false };
    const look = { mode: "markers", marker: { size: 9, color: RED }, error_x: { ...error_x, color: RED } };
    traces.push(line([middle], [dataset.threshold], RED, { name: "end of life", ...look }));
  }
  const range = [Math.min(0, unit.curve[0][0]), unit.last];
  return [traces, { xaxis: { range }, yaxis: { range: unit.range, title: { text: escaped(dataset.value) } } }];
}

const timed = (name, { timeUnit }) => ({ text: escaped(timeUnit ? `${name} (${timeUnit})` : name) });

async function draw(data, { dataset, unit, algorithms }) {
  await library();
  const [traces, own] = (data.algorithms ? cone : outlook)(data, dataset, unit, algorithms);
  const axis = { gridcolor: "#eceef0", zeroline: false, showline: true, linecolor: GREY, automargin: true };
  const title = escaped(data.datasets.length > 1 ? `${dataset.name}: ${unit.name}` : unit.name);
  const layout = {
    title: { text: `<b>${title}</b>`, x: 0, xref: "paper", font: { size: 15 } },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK },
    margin: { l: 55, r: 10, t: 36, b: 45 },
    height: data.algorithms ? 600 : 500,
    hovermode: "x unified",
    hoversubplots: "axis",
    showlegend: true,
    legend: { orientation: "h", y: -0.13, traceorder: "normal" },
    xaxis: { ...axis, ...own.xaxis, title: timed("Age", dataset) },
    yaxis: { ...axis, ...own.yaxis },
    yaxis2: { ...axis, visible: false, ...own.yaxis2 },
  };
  await Plotly.react("chart", traces, layout, { displayModeBar: false, responsive: true, showTips: false });
  byId("chart").dataset.unit = unit.name;
}

// The choice that an address holds. Whatever is missing or unknown gets its default.
function chosen(data, hash) {
  const asked = new URLSearchParams(hash.split("?").slice(1).join("?"));
  const filled = data.datasets.filter(({ units }) => units.length);
  const dataset =
    filled.find(({ name }) => name === asked.get("dataset")) ??
    filled.find(({ name }) => name === data.opening) ??
    filled[0];
  const names = data.algorithms ?? [];
  const rival = data.rivals?.find(([name]) => name === asked.get("rival")) ?? data.rivals?.[0];
  let algorithms = asked.getAll("algorithm").map((name) => names.indexOf(name));
  algorithms = algorithms.filter((place) => dataset.scored?.includes(place));
  if (!algorithms.length && names.length) {
    const usual = [data.focus, names.indexOf(rival?.[0]), ...dataset.predicted];
    algorithms = [...new Set(usual)].filter((place) => dataset.scored.includes(place)).slice(0, 2);
  }
  algorithms = [...new Set(algorithms)].slice(0, COLOURS.length);
  const error = (unit) => unit.errors?.[dataset.scored.indexOf(algorithms[0])] ?? -1;
  const worst = dataset.units.reduce((a, b) => (error(b) > error(a) ? b : a));
  const unit = dataset.units.find(({ name }) => name === asked.get("unit"));
  const lacking = !unit && asked.get("unit");
  return { dataset, unit: unit ?? worst, algorithms, rival, lacking };
}

function addressOf(data, { dataset, unit, algorithms, rival }) {
  const parts = new URLSearchParams(data.algorithms ? { dataset: dataset.name } : {});
  if (unit) parts.append("unit", unit.name);
  for (const algorithm of algorithms) parts.append("algorithm", data.algorithms[algorithm]);
  if (rival) parts.append("rival", rival[0]);
  return `#explore?${parts}`;
}

function showList(data, choice) {
  const { dataset, algorithms } = choice;
  const head = (text, title, className = "") =>
    element("th", { title, className, scope: "col" }, element("button", { type: "button" }, text));
  const number = (x, digits) => {
    const cell = element("td", {}, shown(x, digits));
    cell.dataset.number = x ?? "";
    return cell;
  };
  const isText = dataset.settings.map((_, i) => dataset.units.some((u) => typeof u.settings[i] === "string"));
  const heads = [
    head("Unit", "", "text name"),
    ...algorithms.map((a) => head(data.algorithms[a], "Its CRPS on this unit. Lower is better.")),
    head("Life", "The lifetime. A + marks the last age of a unit that is still running."),
    ...dataset.settings.map((name, i) => head(name, "", isText[i] ? "text" : "")),
  ];
  const errors = (unit) => algorithms.map((a) => unit.errors[dataset.scored.indexOf(a)]);
  const rows = dataset.units.toSorted((a, b) => errors(b)[0] - errors(a)[0]).map((unit) => {
    const link = element("a", { href: addressOf(data, { ...choice, unit }) }, unit.name);
    const life = number(unit.age, 5);
    life.append(unit.failed ? "" : "+");
    const settings = unit.settings.map((x, i) =>
      isText[i] ? element("td", { className: "text" }, String(x ?? "-")) : number(x, 4),
    );
    const name = element("td", { className: "text name" }, link);
    return element("tr", {}, name, ...errors(unit).map((x) => number(x)), life, ...settings);
  });
  byId("units-list").tHead.replaceChildren(element("tr", {}, ...heads));
  byId("units-list").tBodies[0].replaceChildren(...rows);
  document.querySelector("[data-filters=units-list]").value = "";
}

function showAlgorithms(data, { dataset, algorithms }) {
  const boxes = dataset.scored.toSorted((a, b) => a - b).map((algorithm) => {
    const place = algorithms.indexOf(algorithm);
    const box = element("input", { type: "checkbox", value: algorithm, checked: place >= 0 });
    box.disabled = place < 0 && algorithms.length === COLOURS.length;
    const label = element("label", {}, box, data.algorithms[algorithm]);
    if (place >= 0) label.style.color = label.style.accentColor = COLOURS[place];
    return label;
  });
  const focused = document.activeElement.closest("#algorithms input")?.value;
  byId("algorithms").replaceChildren(byId("algorithms").firstElementChild, ...boxes);
  if (focused) byId("algorithms").querySelector(`[value="${focused}"]`)?.focus();
}

function remarks(data, { dataset, unit, algorithms, lacking }) {
  const said = [unit.summary, lacking && `This page does not hold the unit ${lacking}.`];
  if (dataset.units.length < dataset.total) {
    said.push(`To stay small, this page holds ${dataset.units.length} of the ${dataset.total} units. ${data.kept}`);
  }
  if (unit.thinned) said.push(`Only ${unit.times.length} of its predictions are drawn.`);
  const parts = said.filter(Boolean).map((text) => element("p", {}, text));
  for (const algorithm of algorithms.filter((each) => !dataset.predicted.includes(each))) {
    const name = data.algorithms[algorithm];
    const word = /^[\w.:=,+-]+$/.test(name) ? name : `'${name.replaceAll("'", "'\\''")}'`;
    parts.push(element("p", {}, `${name} has only stored scores here. To draw its predictions, run:`));
    parts.push(element("pre", { className: "command" }, data.command.join(word)));
  }
  return parts;
}

async function explore() {
  const data = await content();
  if (!data.datasets.some(({ units }) => units.length)) return byId("explore").remove();
  let choice = {};
  let visible = false;
  const options = (id, list, current) => {
    byId(id).replaceChildren(...list.map((name) => new Option(name, name, false, name === current)));
  };
  const show = (hash) => {
    const before = choice;
    const { dataset, unit, algorithms, rival } = (choice = chosen(data, hash));
    const filled = data.datasets.filter(({ units }) => units.length);
    options("dataset", filled.map(({ name }) => name), dataset.name);
    byId("dataset").parentElement.hidden = filled.length < 2;
    options("unit", dataset.units.map(({ name }) => name).sort(names.compare), unit.name);
    byId("remarks").replaceChildren(...remarks(data, choice));
    if (data.algorithms) {
      const same = before.dataset === dataset && `${before.algorithms}` === `${algorithms}`;
      if (!same || before.rival !== rival) showList(data, choice);
      if (!same) showAlgorithms(data, choice);
    }
    if (rival && before.rival !== rival) {
      options("rival", data.rivals.map(([name]) => name), rival[0]);
      byId("losses").innerHTML = rival[1]; // The page's own template made it, with names escaped.
    }
    for (const row of listed()) row.classList.toggle("current", nameIn(row) === unit.name);
    if (visible) draw(data, choice);
  };
  const listed = () => [...byId("units-list").tBodies[0].rows];
  const nameIn = (row) => row.querySelector(".name").textContent;
  const change = (changes) => {
    history.replaceState(null, "", addressOf(data, { ...choice, ...changes }));
    show(location.hash);
  };
  const unitNamed = (wanted) => choice.dataset.units.find(({ name }) => name === wanted);
  const step = (by) => {
    const order = listed().filter((row) => !row.hidden).map(nameIn).filter(unitNamed);
    change({ unit: unitNamed(order.at((order.indexOf(choice.unit.name) + by) % order.length)) });
  };
  const follow = () => {
    if (!location.hash.startsWith("#explore")) return;
    show(location.hash);
    const { top, bottom } = byId("chart").getBoundingClientRect();
    if (top < 0 || bottom > innerHeight) byId("explore").scrollIntoView();
  };

  byId("dataset").onchange = ({ target }) =>
    change({ dataset: data.datasets.find(({ name }) => name === target.value), unit: null });
  byId("unit").onchange = ({ target }) => change({ unit: unitNamed(target.value) });
  byId("previous").onclick = () => step(-1);
  byId("next").onclick = () => step(1);
  byId("algorithms")?.addEventListener("change", ({ target }) => {
    const others = choice.algorithms.filter((each) => each !== +target.value);
    if (target.checked || others.length) change({ algorithms: target.checked ? [...others, +target.value] : others });
    else target.checked = true;
  });
  byId("rival")?.addEventListener("change", ({ target }) => {
    const algorithms = [data.focus, data.algorithms.indexOf(target.value)];
    change({ rival: [target.value], algorithms });
  });
  for (const button of document.querySelectorAll("[data-image]")) {
    const format = button.dataset.image;
    const filename = () => choice.unit.name.replace(/[^\p{L}\p{N}-]+/gu, "_");
    button.onclick = () => Plotly.downloadImage("chart", { format, filename: filename(), scale: format === "png" ? 2 : 1, width: 900, height: 600 });
  }
  addEventListener("hashchange", follow);
  // A link to the present choice changes no address, but should still lead here.
  addEventListener("click", ({ target }) => target.hash && target.hash === location.hash && follow());
  show("");
  follow();
  // The library takes a moment to start, so it waits until the figure is nearly in view.
  new IntersectionObserver((entries) => {
    if (visible || !entries.some((entry) => entry.isIntersecting)) return;
    visible = true;
    draw(data, choice);
  }, { rootMargin: "1500px" }).observe(byId("chart"));
}

explore();
