// Text from devices only ever goes into textContent, so it cannot become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className = "", ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

// setText leaves unchanged text alone, so that a selection in it survives.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// syncList makes a container's children match the items. A child stays the same
// node for as long as its key does, which keeps focus and trends.
export function syncList(container, items, keyOf, create, update) {
  const existing = new Map([...container.children].map((child) => [child.dataset.key, child]));
  const wanted = items.map((item) => {
    const key = keyOf(item);
    const child = existing.get(key) ?? create(item);
    child.dataset.key = key;
    update?.(child, item);
    return child;
  });
  if (wanted.length !== container.children.length || wanted.some((child, i) => child !== container.children[i])) {
    container.replaceChildren(...wanted);
  }
}

export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.max(Math.round(seconds / size), 0)} ${unit}`;
}

export const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

export const deviceRoute = (name, rest) => `devices/${encodeURIComponent(name)}/${rest}`;

export async function api(route, options = { signal: AbortSignal.timeout(10000) }) {
  const token = sessionStorage.getItem("token");
  // The origin leaves out any password that was typed into the address, which fetch refuses.
  const url = new URL(`api/${route}`, location.origin + location.pathname);
  const response = await fetch(url, { ...options, headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
