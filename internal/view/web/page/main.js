import { api, byId, deviceRoute, element, syncList } from "./common.js";
import { showDevices, troubleFirst } from "./devices.js";
import { showGroups } from "./groups.js";
import { showGateway, showHealth, showProblems } from "./health.js";

const pageSize = 100;
const traceLength = 200;
const view = { tab: "points", device: "", open: [], limit: pageSize, trace: [], refreshes: 0, timer: 0 };

function logLine(time, name, text, className = "") {
  const clock = new Date(time).toLocaleTimeString([], { hour12: false, hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3 });
  return element("li", className, element("time", "", clock), element("strong", "", name), element("span", "", text));
}

function eventLine({ ts, name, fields }) {
  if (name === "link") return logLine(ts, name, fields.up === "true" ? "online" : `offline: ${fields.reason}`, fields.up === "true" ? "" : "bad");
  if (name === "log") return logLine(ts, fields.level, fields.message);
  return logLine(ts, name, Object.entries(fields).map((pair) => pair.join("=")).join(" "));
}

function traceLine({ ts, direction, text, fault }) {
  return logLine(ts, direction === "tx" ? "→ sent" : "← heard", fault ? `${text} [${fault} error]` : text, fault ? "bad" : "");
}

function fetchPanel(name) {
  if (view.tab === "events") return api(deviceRoute(name, "events"));
  if (view.tab === "trace" && !byId("pause").checked) return api(deviceRoute(name, `trace?after=${view.trace[0]?.number ?? 0}`));
  return null;
}

async function load(isLatest) {
  const status = await api("status");
  const devices = troubleFirst(status.devices);
  // Without a choice the first device is shown, and stays when the order changes.
  const device = devices.find(({ name }) => `#${encodeURIComponent(name)}` === location.hash) ?? devices.find(({ name }) => name === view.device) ?? devices[0];
  const search = byId("search").value.trim();
  const query = new URLSearchParams([["search", search], ["limit", view.tab === "points" ? view.limit : 0], ...view.open.map((section) => ["open", section])]);
  const [list, lines] = device ? await Promise.all([api(deviceRoute(device.name, `groups?${query}`)), fetchPanel(device.name)]) : [];
  if (!isLatest()) return;
  showGateway(status);
  view.device = device?.name;
  showDevices(devices, device);
  byId("device").hidden = !device;
  if (!device) return;
  showHealth(device, list.info ?? {}, status.now);
  if (view.tab === "points") {
    showGroups(list, device, { mayCommand: status.commands === "on", searching: search !== "", toggle });
  } else if (view.tab === "events") {
    syncList(byId("events"), lines.map((line, i) => ({ ...line, i })), JSON.stringify, eventLine);
  } else {
    view.trace = [...(lines ?? []).reverse(), ...view.trace].slice(0, traceLength);
    syncList(byId("trace"), view.trace, ({ number, ts }) => `${number} ${ts}`, traceLine);
  }
}

// refresh waits for one answer before it asks again, so a slow line is not flooded.
async function refresh() {
  clearTimeout(view.timer);
  const number = ++view.refreshes;
  const isLatest = () => number === view.refreshes;
  let failure = null;
  try {
    if (!document.hidden) await load(isLatest);
  } catch (error) {
    failure = error;
  }
  if (!isLatest()) return;
  document.body.classList.toggle("stale", failure !== null);
  if (failure) showProblems([`The gateway does not answer, so what is shown is out of date. ${failure.message}`]);
  view.timer = setTimeout(refresh, 1000);
}

function change(settings) {
  Object.assign(view, settings);
  for (const tab of byId("tabs").children) tab.ariaSelected = String(tab.dataset.tab === view.tab);
  for (const panel of document.querySelectorAll("[data-panel]")) panel.hidden = panel.dataset.panel !== view.tab;
  refresh();
}

function toggle(section) {
  change({ open: view.open.includes(section) ? view.open.filter((other) => other !== section) : [...view.open, section] });
}

for (const tab of byId("tabs").children) tab.onclick = () => change({ tab: tab.dataset.tab });
byId("search").oninput = () => change({ limit: pageSize });
byId("more").onclick = () => change({ limit: view.limit * 2 });
window.onhashchange = () => {
  byId("search").value = "";
  change({ limit: pageSize, open: [], trace: [] });
};
byId("token").oninput = () => byId("token").setCustomValidity("");
byId("unlock").onsubmit = async (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  if ((await api("status").catch(() => ({}))).commands !== "on") {
    sessionStorage.removeItem("token");
    byId("token").setCustomValidity("That is not the token.");
    byId("token").reportValidity();
  }
  refresh();
};
change({});
