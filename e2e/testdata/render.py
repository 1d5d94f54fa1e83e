"""Renders [template, value] pairs from standard input as Home Assistant does, with Jinja."""
import json
import sys

from jinja2.sandbox import ImmutableSandboxedEnvironment

environment = ImmutableSandboxedEnvironment()
results = []
for template, value in json.load(sys.stdin):
    variables = {"value": value}
    try:
        variables["value_json"] = json.loads(value)
    except ValueError:
        pass
    results.append(environment.from_string(template).render(variables).strip())
json.dump(results, sys.stdout)
