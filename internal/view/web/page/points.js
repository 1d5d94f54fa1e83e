import { element, setText, syncList } from "./common.js";
import { openCommand } from "./command.js";
import { createPlot, createTrend } from "./plot.js";

function createRow() {
  const parts = {
    label: element("div"), path: element("div", "path"), value: element("span", "value"), unit: element("span", "quiet"),
    trend: createTrend(), plot: null, button: element("button"),
  };
  const row = element("li", "", element("div", "", parts.label, parts.path), parts.trend.node,
    element("div", "reading", parts.value, " ", parts.unit), element("div", "control", parts.button));
  return Object.assign(row, { parts });
}

// nameIn leaves out what the group's title says: "Battery voltage" below "Battery" is "Voltage".
function nameIn(group, { label, path }) {
  if (!label) return path.slice(group ? group.length + 1 : 0);
  const title = group.replaceAll("/", " ").toLowerCase();
  const rest = title && label.toLowerCase().startsWith(title) && label.slice(title.length).match(/^:? (.+)/)?.[1];
  return rest ? rest.charAt(0).toUpperCase() + rest.slice(1) : label;
}

function valueText(point) {
  if (point.secret) return "secret";
  if (point.kind === "action" || point.kind === "event" || (point.kind === "stream" && !point.ts)) return point.kind;
  if (point.text === null) return point.ts ? "no value" : "not read yet";
  // A step of 0.01 shows 13.2 as 13.20, and five digits are enough for the rest.
  if (point.type !== "float" || Math.abs(point.text) >= 1e5) return point.text;
  const decimals = point.step >= 0.001 ? (String(point.step).split(".")[1] ?? "").length : -1;
  return decimals >= 0 && decimals <= 3 ? Number(point.text).toFixed(decimals) : String(Number(Number(point.text).toPrecision(5)));
}

export function showRows(container, points, device, group, mayCommand) {
  syncList(container, points, (point) => `${device.name}/${point.path}`, createRow, (row, point) => {
    const { parts } = row;
    const hasValue = point.text !== null;
    setText(parts.label, nameIn(group, point));
    setText(parts.path, point.label ? point.path : "");
    setText(parts.value, valueText(point));
    setText(parts.unit, hasValue ? (point.unit ?? "") + (point.bad ? " (bad)" : "") : "");
    parts.value.className = point.bad ? "warn" : hasValue ? "value" : "quiet";
    parts.value.title = hasValue ? `${point.text}, read ${new Date(point.ts).toLocaleString()}` : "";
    parts.label.title = point.help ?? "";

    const number = point.type === "bool" ? Number(point.text === "true") : point.type === "int" || point.type === "float" ? Number(point.text) : NaN;
    parts.trend.add(hasValue && !point.bad && device.online && !point.plot ? number : NaN);
    if (point.plot) {
      if (!parts.plot) row.append((parts.plot = createPlot()).node);
      parts.plot.show(point.plot, point.unit);
    } else {
      parts.plot?.node.remove();
      parts.plot = null;
    }

    const callable = point.kind === "action" && device.access !== "read-only" && (!point.admin || device.access === "admin");
    parts.button.hidden = !mayCommand || !(point.writable || callable);
    setText(parts.button, callable ? "Call" : "Set");
    parts.button.ariaLabel = `${parts.button.textContent} ${point.path}`;
    parts.button.onclick = () => openCommand(device.name, point);
  });
}
