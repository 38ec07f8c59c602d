"""Writes rayjob_fields.json from KubeRay's ray.io_rayjobs.yaml: python extract.py CRD_FILE

It keeps each field's name, type, choices and whether it is required. Pod templates are left open,
since Kubernetes' own schema checks those.
"""

import json
import sys
from pathlib import Path

import yaml


def facts(node, depth=0):
    kept = {key: node[key] for key in ("type", "enum", "required", "minimum") if key in node}
    fields = node.get("properties", {})
    if fields and depth < 5 and set(fields) != {"metadata", "spec"}:
        inner = {name: facts(each, depth + 1) for name, each in fields.items() if name != "status"}
        kept |= {"properties": inner, "additionalProperties": False}
    for key in ("items", "additionalProperties"):
        if isinstance(node.get(key), dict):
            kept[key] = facts(node[key], depth + 1)
    return kept


if __name__ == "__main__":
    versions = yaml.safe_load(Path(sys.argv[1]).read_text())["spec"]["versions"]
    schema = next(each for each in versions if each["name"] == "v1")["schema"]["openAPIV3Schema"]
    Path(__file__).with_name("rayjob_fields.json").write_text(json.dumps(facts(schema)) + "\n")
