import { api, byId, deviceRoute, element } from "./common.js";

function field(spec, name, current) {
  const choices = spec.type === "bool" ? ["true", "false"] : spec.options;
  const input = choices ? element("select", "", ...["", ...choices].map((choice) => new Option(choice, choice))) : element("input");
  if (!choices) Object.assign(input, { type: spec.secret ? "password" : "text", autocomplete: "off", autocapitalize: "off", spellcheck: false });
  input.value = current ?? "";
  input.required = !spec.optional && spec.type !== "string";
  const hints = [spec.type, spec.unit, spec.min !== undefined && `from ${spec.min}`, spec.max !== undefined && `up to ${spec.max}`, spec.optional && "optional"];
  const label = element("label", "", element("span", "", name, " ", element("span", "quiet", hints.filter(Boolean).join(", "))), input);
  // The bridge reads numbers from text, so nothing is rounded here.
  const json = () => spec.type === "json" && isJSON(input.value) ? input.value : JSON.stringify(input.value);
  return { label, json, name, given: () => input.value !== "" || !spec.optional };
}

function isJSON(text) {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function outcome(result) {
  if (!result.ok) return `Failed (${result.error}): ${result.message}`;
  const value = "value" in result ? `: ${JSON.stringify(result.value, null, 1).slice(0, 4000)}` : "";
  return (result.acknowledged === false ? "Sent, but not acknowledged" : "Done") + value;
}

// openCommand asks before anything is sent, since a command may move hardware.
export function openCommand(device, point) {
  const verb = point.kind === "action" ? "call" : "set";
  const fields = verb === "call" ? (point.args ?? []).map((arg) => field(arg, arg.name)) : [field(point, "Value", point.text)];
  const send = byId("command-send"), report = byId("command-result");
  send.textContent = verb === "call" ? "Call" : "Set";
  report.textContent = "";
  byId("command-title").textContent = point.label || point.path;
  byId("command-help").textContent = `${device}/${point.path}` + (point.help ? `. ${point.help}` : "");
  byId("command-fields").replaceChildren(...fields.map(({ label }) => label));
  byId("command-close").onclick = () => byId("dialog").close();
  const submit = async (event) => {
    event.preventDefault();
    const named = fields.filter(({ given }) => given()).map(({ name, json }) => `${JSON.stringify(name)}:${json()}`);
    const value = verb === "call" ? `{${named}}` : fields[0].json();
    // The id keeps a request that the browser repeats from running twice.
    const id = crypto.getRandomValues(new Uint32Array(2)).join("-");
    send.disabled = true;
    Object.assign(report, { className: "quiet", textContent: "Waiting for the device…" });
    let shown;
    try {
      const result = await api(deviceRoute(device, `${verb}?${new URLSearchParams({ path: point.path })}`), { method: "POST", body: `{"id":"${id}","value":${value}}` });
      shown = { className: result.ok ? "good" : "bad", textContent: outcome(result) };
    } catch (error) {
      shown = { className: "bad", textContent: `No result, so the command may or may not have run: ${error.message}` };
    }
    if (byId("command").onsubmit === submit) { // else the dialog has moved on to another point
      Object.assign(report, shown);
      send.disabled = false;
    }
  };
  byId("command").onsubmit = submit;
  send.disabled = false;
  byId("dialog").showModal();
}
