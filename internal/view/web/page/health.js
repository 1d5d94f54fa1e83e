import { byId, counted, duration, element, setText, syncList } from "./common.js";
import { showReplay } from "./replay.js";

const faultNouns = {
  connect: "failed connection attempt", io: "broken connection", timeout: "unanswered request",
  checksum: "bad checksum", framing: "stray or broken frame", decode: "unreadable message",
};

export function showProblems(problems) {
  syncList(byId("problems"), problems, String, (text) => element("p", "", text));
}

export function showGateway({ gateway, version, broker, spool, dropped, commands, devices }) {
  document.title = `${gateway} · edgebridge`;
  setText(byId("gateway"), gateway);
  const backlog = spool.oldest_age_seconds >= 1;
  Object.assign(byId("broker"), {
    hidden: false, title: broker.url, className: `pill ${broker.connected ? "good" : "bad"}`,
    textContent: broker.connected ? "Broker connected" : "Broker unreachable",
  });
  Object.assign(byId("spool"), {
    hidden: showReplay({ broker, spool }), className: `pill ${backlog || spool.parked > 0 ? "warn" : ""}`,
    textContent: backlog
      ? `${counted(spool.messages, "message")} waiting (${(spool.bytes / 2 ** 20).toFixed(1)} MiB), oldest ${duration(spool.oldest_age_seconds)}`
      : spool.parked > 0 ? `${counted(spool.parked, "message")} parked` : "Nothing waiting",
  });
  byId("unlock").hidden = commands !== "locked";
  showProblems([
    !broker.connected && `No connection to the broker: ${broker.reason}.`,
    spool.parked > 0 && `${counted(spool.parked, "message")} parked, to be tried again${spool.parked_reason && `. Last refused: ${spool.parked_reason}`}.`,
    spool.disk_error && `Readings are kept in memory only: ${spool.disk_error}.`,
    ...devices.flatMap(({ name, warnings = [] }) => warnings.map((warning) => `${name}: ${warning}`)),
    devices.length === 0 && "No device is configured.",
  ].filter(Boolean));
  const drops = Object.entries(dropped).filter(([, n]) => n > 0).map(([reason, n]) => `${n.toLocaleString("en")} ${reason}`);
  setText(byId("footer"), [
    `edgebridge ${version}`, broker.url, drops.length ? `dropped: ${drops.join(", ")}` : "nothing dropped",
    commands === "off" && "read-only without http.token_file",
  ].filter(Boolean).join(" · "));
}

export function showHealth(device, info, now) {
  const ago = (time) => duration((new Date(now) - new Date(time)) / 1000);
  setText(byId("name"), device.name);
  const product = [info.manufacturer, info.model, info.firmware_version].filter(Boolean).join(" ");
  setText(byId("identity"), [product, `${device.protocol} on ${device.link}`, device.access].filter(Boolean).join(" · "));
  const faults = Object.entries(device.errors).filter(([, n]) => n > 0).map(([kind, n]) => counted(n, faultNouns[kind] ?? kind));
  if (device.reconnects) faults.push(counted(device.reconnects, "reconnect"));
  byId("health").className = device.online ? "" : "bad";
  setText(byId("health"), [
    (device.online ? `Online for ${ago(device.since)}.` : `Offline for ${ago(device.since)}: ${device.reason}.`) +
      (device.last_seen ? ` Last heard ${ago(device.last_seen)} ago.` : "") +
      (faults.length ? ` So far: ${faults.join(", ")}.` : " No link errors."),
    device.online && device.last_error && `Last error: ${device.last_error}.`,
  ].filter(Boolean).join("\n"));
}
