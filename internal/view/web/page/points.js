import { byId, counted, element, setText, syncList } from "./common.js";
import { openCommand } from "./command.js";

const trendLength = 120;
const svgNamespace = "http://www.w3.org/2000/svg";

function createRow() {
  const plot = document.createElementNS(svgNamespace, "svg");
  plot.setAttribute("viewBox", "0 0 100 100");
  plot.setAttribute("preserveAspectRatio", "none");
  plot.setAttribute("aria-hidden", "true");
  const parts = {
    label: element("div"), path: element("div", "path"), value: element("span", "value"), unit: element("span", "quiet"),
    line: plot.appendChild(document.createElementNS(svgNamespace, "path")), button: element("button"), trend: [],
  };
  const row = element("li", "", element("div", "", parts.label, parts.path), plot,
    element("div", "reading", parts.value, " ", parts.unit), element("div", "control", parts.button));
  return Object.assign(row, { parts });
}

// trendPath draws the readings since the row appeared, with a gap where there was none.
function trendPath(trend) {
  const known = trend.filter(Number.isFinite);
  const low = Math.min(...known), high = Math.max(...known);
  if (!(high > low)) return "";
  return trend.map((value, i) => Number.isFinite(value)
    ? `${Number.isFinite(trend[i - 1]) ? "L" : "M"}${(100 * i / (trend.length - 1)).toFixed(1)} ${(100 * (high - value) / (high - low)).toFixed(1)}`
    : "").join("");
}

function valueText(point) {
  if (point.kind === "action" || point.kind === "event" || (point.kind === "stream" && !point.ts)) return point.kind;
  if (point.secret) return "secret";
  if (point.text === null) return point.ts ? "no value" : "not read yet";
  // A step of 0.01 shows 13.2 as 13.20, and five digits are enough for the rest.
  if (point.type !== "float" || Math.abs(point.text) >= 1e5) return point.text;
  const decimals = point.step >= 0.001 ? (String(point.step).split(".")[1] ?? "").length : -1;
  return decimals >= 0 && decimals <= 3 ? Number(point.text).toFixed(decimals) : String(Number(Number(point.text).toPrecision(5)));
}

export function showPoints(list, device, mayCommand) {
  const container = byId("points");
  container.classList.toggle("commands", mayCommand);
  container.classList.toggle("offline", !device.online);
  syncList(container, list.points, (point) => `${device.name}/${point.path}`, createRow, ({ parts }, point) => {
    const hasValue = point.text !== null;
    setText(parts.label, point.label || point.path);
    setText(parts.path, point.label ? point.path : "");
    setText(parts.value, valueText(point));
    setText(parts.unit, hasValue ? (point.unit ?? "") + (point.bad ? " (bad)" : "") : "");
    parts.value.className = point.bad ? "warn" : hasValue ? "value" : "quiet";
    parts.value.title = hasValue ? `${point.text}, read ${new Date(point.ts).toLocaleString()}` : "";
    parts.label.title = point.help ?? "";

    const number = point.type === "bool" ? Number(point.text === "true") : point.type === "int" || point.type === "float" ? Number(point.text) : NaN;
    parts.trend = [...parts.trend.slice(1 - trendLength), hasValue && !point.bad && device.online ? number : NaN];
    parts.line.setAttribute("d", trendPath(parts.trend));

    const callable = point.kind === "action" && device.access !== "read-only" && (!point.admin || device.access === "admin");
    parts.button.hidden = !mayCommand || !(point.writable || callable);
    setText(parts.button, callable ? "Call" : "Set");
    parts.button.ariaLabel = `${parts.button.textContent} ${point.path}`;
    parts.button.onclick = () => openCommand(device.name, point);
  });
  const more = list.matches > list.points.length;
  setText(byId("count"), (more ? `${list.points.length.toLocaleString("en")} of ` : "") + counted(list.matches, "point"));
  byId("more").hidden = !more;
}
