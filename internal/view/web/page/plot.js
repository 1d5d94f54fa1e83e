import { element, setText } from "./common.js";

const trendLength = 120;
const svgNamespace = "http://www.w3.org/2000/svg";

// createCurve returns a picture of 100 by 100 that stretches to its box, and its one path.
function createCurve(className) {
  const svg = document.createElementNS(svgNamespace, "svg");
  for (const [name, value] of Object.entries({ class: className, viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" })) svg.setAttribute(name, value);
  return [svg, svg.appendChild(document.createElementNS(svgNamespace, "path"))];
}

const height = (value, low, high) => (high > low ? 100 * (high - value) / (high - low) : 50).toFixed(1);

// createTrend returns a line of the values that it is given, with a gap for each NaN.
export function createTrend() {
  const [node, path] = createCurve("trend");
  let values = [];
  const add = (value) => {
    values = [...values.slice(1 - trendLength), value];
    const known = values.filter(Number.isFinite), low = Math.min(...known), high = Math.max(...known);
    const step = (each, i) => `${Number.isFinite(values[i - 1]) ? "L" : "M"}${(100 * i / (values.length - 1)).toFixed(1)} ${height(each, low, high)}`;
    path.setAttribute("d", high > low ? values.map((each, i) => Number.isFinite(each) ? step(each, i) : "").join("") : "");
  };
  return { node, add };
}

// createPlot returns the plot of a stream: a band between the extremes of each column.
export function createPlot() {
  const [svg, path] = createCurve("band");
  const [top, bottom, start] = ["top", "bottom", "start"].map((place) => element("span", place));
  const node = element("figure", "plot", top, bottom, svg, start, element("span", "end", "now"));
  const show = ({ seconds, width, columns }, unit = "") => {
    const low = Math.min(...columns.map((column) => column.low)), high = Math.max(...columns.map((column) => column.high));
    const runs = [];
    for (const column of columns) column.gap || !runs.length ? runs.push([column]) : runs.at(-1).push(column);
    const corner = (x, value) => `${(100 * x / (width - 1)).toFixed(1)} ${height(value, low, high)}`;
    const outline = (run) => [...run.map((column) => corner(column.x, column.high)), ...run.map((column) => corner(column.x, column.low)).reverse()];
    path.setAttribute("d", runs.map((run) => `M${outline(run).join("L")}Z`).join(""));
    const label = (value) => columns.length ? `${Number(value.toPrecision(4))} ${unit}`.trim() : "";
    setText(top, label(high));
    setText(bottom, label(low));
    setText(start, columns.length ? `${seconds} s ago` : "No samples yet");
  };
  return { node, show };
}
