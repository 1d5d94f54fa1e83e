import { byId, counted, element, setText, syncList } from "./common.js";

// An online device is in trouble for this long after a link error.
const errorSeconds = 60;
const manyDevices = 10;

const conditions = [
  { name: "offline", tone: "bad", applies: (device) => !device.online },
  { name: "errors", tone: "warn", applies: (device, erredAgo) => erredAgo < errorSeconds },
  { name: "warning", tone: "warn", applies: (device) => device.warnings?.length > 0 },
  { name: "online", tone: "good", applies: () => true },
];

// seen holds, by name, each device's errors at the last refresh, and when they last rose while it was online.
let seen = new Map();

// troubleFirst gives each device its condition, and otherwise keeps the order of the configuration.
export function troubleFirst(devices, seconds = performance.now() / 1000) {
  seen = new Map(devices.map(({ name, online, errors }) => {
    const total = Object.values(errors).reduce((sum, n) => sum + n, 0), before = seen.get(name);
    return [name, { online, total, erredAt: online && before?.online && total > before.total ? seconds : before?.erredAt }];
  }));
  const judged = devices.map((device) => ({ ...device, condition: conditions.find(({ applies }) => applies(device, seconds - seen.get(device.name).erredAt)) }));
  return judged.sort((a, b) => conditions.indexOf(a.condition) - conditions.indexOf(b.condition));
}

const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function showDevices(devices, selected) {
  const troubled = devices.filter(({ condition }) => condition.tone !== "good").length, many = devices.length > manyDevices;
  byId("devices").classList.toggle("many", many);
  byId("tally").hidden = !many;
  setText(byId("tally"), troubled ? `${troubled} of ${counted(devices.length, "device")} in trouble` : `All ${counted(devices.length, "device")} online`);
  const create = (device) => Object.assign(element("a", "", element("strong", "", device.name), element("span"), element("span", "detail quiet")), { href: `#${encodeURIComponent(device.name)}` });
  syncList(byId("devices"), devices, (device) => device.name, create, (card, device) => {
    const [, state, detail] = card.children;
    card.className = device.online ? "" : "offline";
    card.ariaCurrent = device === selected ? "page" : null;
    state.className = `state ${device.condition.tone}`;
    setText(state, device.condition.name);
    setText(detail, device.online ? `${device.protocol} · ${counted(device.points, "point")}` : capitalised(device.reason));
  });
}
