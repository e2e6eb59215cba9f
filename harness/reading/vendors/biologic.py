"""BioLogic's text exports, from EC-Lab and BT-Lab. `R/Ohm` is only V / I, and is not read."""

from harness.reading.vendors.dialect import Dialect

RECORDS = Dialect(
    "BioLogic",
    marks="ewe|ecell",
    fields={
        "cycle": "cyclenumber",
        "step": "ns",
        "time": "time",
        "step_time": "steptime",
        "current": "i",
        "voltage": "ecell eweece ewe",
        "charged": "qcharge",
        "discharged": "qdischarge",
        "capacity": "qqo qchargedischarge capacity",
        "discharged_energy": "energydischarge",
        "temperature": "temperature",
    },
    started="technique started on|acquisition started on",
    date_order="mdy",
    lone_rests=True,
)
