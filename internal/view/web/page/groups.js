import { byId, counted, element, setText, syncList } from "./common.js";
import { showRows } from "./points.js";

const sectionNames = { settings: "Settings", actions: "Actions", diagnostics: "Diagnostics", internals: "Internals" };

function createGroup() {
  const parts = { title: element("h3"), measurements: element("ul"), folds: element("div", "folds"), opened: element("div") };
  return Object.assign(element("section", "group", ...Object.values(parts)), { parts });
}

// showGroups calls toggle with the name of a section, as the gateway wants it, when the user opens or folds that.
export function showGroups(list, device, { mayCommand, searching, toggle }) {
  const container = byId("points");
  container.classList.toggle("offline", !device.online);
  syncList(container, list.groups, ({ name }) => `${device.name}:${name}`, createGroup, (node, group) => {
    const { title, measurements, folds, opened } = node.parts;
    const fill = (rows, points) => showRows(rows, points, device, group.name, mayCommand);
    const [shown] = group.sections.filter(({ kind }) => kind === "measurements");
    const foldable = group.sections.filter((section) => section !== shown);
    setText(title, group.name || "General");
    fill(measurements, shown?.points ?? []);
    syncList(folds, searching ? [] : foldable, ({ kind }) => kind, () => element("button"), (button, { kind, count, open }) => {
      setText(button, `${sectionNames[kind]} ${count.toLocaleString("en")}`);
      button.ariaExpanded = String(open);
      button.onclick = () => toggle(`${kind}:${group.name}`);
    });
    syncList(opened, foldable.filter(({ points }) => points.length), ({ kind }) => kind,
      ({ kind }) => element("div", "", element("h4", "", sectionNames[kind]), element("ul")), (section, { points }) => fill(section.lastChild, points));
  });
  setText(byId("count"), counted(list.matches, "point") + (list.more ? ", not all shown" : ""));
  byId("more").hidden = !list.more;
}
