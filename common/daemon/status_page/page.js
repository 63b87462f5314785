// Shows a daemon's /status.json, anew every second. All that comes from it enters the page as text, never as markup.
"use strict";

/** @typedef {Record<string, any>} Status */
/** @typedef {string | number | null | undefined} Cell */
/** @typedef {{figures: [title: string, value: Cell, note?: string][], cards: (Element | null)[]}} View */

/** @type {(tag: string, ...children: (Node | string)[]) => HTMLElement} */
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** @type {(tag: string, attributes: Record<string, Cell>, ...children: (Node | string)[]) => Element} */
function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.append(...children);
  return made;
}

/** @type {(count: number) => string} */
function bytes(count) {
  const power = Math.min(Math.floor(Math.log2(Math.max(count, 1)) / 10), 4);
  return `${(count / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** @type {(share: number) => string} */
const percent = (share) => (Number.isFinite(share) ? `${Math.round(100 * share)}%` : "–");

/** Of a drawing, so that its text has the same size on a phone. */
const width = () => Math.min(500, document.body.clientWidth - 60);

/** @type {(title: string, ...content: (Node | string)[]) => HTMLElement} */
const card = (title, ...content) => element("section", element("h2", title), ...content);

/** @type {(value: Cell) => boolean} */
const isQuantity = (value) => typeof value === "number" || /^[\d.]+ (.i)?B$/.test(value ?? "");

/**
 * Nothing if there are no rows.
 * @type {(title: string, heads: string[], rows: Cell[][]) => Element | null}
 */
function table(title, heads, rows) {
  const kinds = heads.map((head, column) =>
    (rows.some((row) => isQuantity(row[column])) ? "quantity" : ["URL", "Site", "Note"].includes(head) ? "long" : ""));
  const shown = rows.slice(0, 25).map((row) => element("tr", ...row.map((value, column) => {
    const cell = element("td", typeof value === "number" ? value.toLocaleString("en") : value ?? "–");
    const kind = heads[column] === "State" || heads[column] === "Health" ? String(value) : kinds[column];
    if (kind) cell.className = kind;
    return cell;
  })));
  const count = rows.length > shown.length ? ` (${shown.length} of ${rows.length})` : "";
  const headRow = element("tr", ...heads.map((head, column) => Object.assign(element("th", head), {className: kinds[column]})));
  return rows.length === 0 ? null : card(title + count, element("table", headRow, ...shown));
}

/**
 * `points` are pairs of an age in seconds and a value, oldest first.
 * @type {(title: string, points: number[][], top: number, label: (value: number) => string) => Element}
 */
function chart(title, points, top, label) {
  const span = Math.max(points[0]?.[0] ?? 0, 10);
  const places = points.map(([age, value]) => `${width() - 10 - ((width() - 88) * age) / span},${110 - (100 * value) / top}`);
  return card(title, shape("svg", {viewBox: `0 0 ${width()} 132`, role: "img", "aria-label": title},
    ...[10, 110].map((y) => shape("line", {class: "axis", x1: 78, x2: width() - 10, y1: y, y2: y})),
    shape("text", {x: 72, y: 14, "text-anchor": "end"}, label(top)),
    shape("text", {x: 72, y: 114, "text-anchor": "end"}, "0"),
    shape("text", {x: 78, y: 128}, span < 120 ? `${Math.round(span)} s ago` : `${Math.round(span / 60)} min ago`),
    shape("text", {x: width() - 10, y: 128, "text-anchor": "end"}, "now"),
    shape("polyline", {class: "curve", points: places.join(" ")})));
}

/** @type {(title: string, counts: Record<string, number>) => Element} */
function bars(title, counts) {
  const most = Math.max(1, ...Object.values(counts));
  const rows = Object.entries(counts).flatMap(([name, count], row) => [
    shape("text", {x: 110, y: 22 * row + 14, "text-anchor": "end"}, name.replaceAll("_", " ")),
    shape("rect", {class: "bar", x: 118, y: 22 * row + 2, width: ((width() - 180) * count) / most, height: 16, rx: 2}),
    shape("text", {x: 124 + ((width() - 180) * count) / most, y: 22 * row + 14}, count.toLocaleString("en")),
  ]);
  return card(title, shape("svg", {viewBox: `0 0 ${width()} ${(22 * rows.length) / 3}`, role: "img", "aria-label": title}, ...rows));
}

/** @type {(counts: Record<string, number>) => Cell[][]} */
const nonzero = (counts) => Object.entries(counts).flatMap(([name, count]) => (count > 0 ? [[name.replaceAll("_", " "), count]] : []));

/** @type {(tier: Status) => [string, string]} */
const usage = (tier) => [bytes(tier.bytes), `of ${bytes(tier.capacity_bytes)}`];

/**
 * A line would break between an option's two hyphens.
 * @type {(text: string) => (Node | string)[]}
 */
const withWholeOptions = (text) => text.split(/(--[a-z-]+)/).map((piece, i) => (i % 2 === 1 ? element("kbd", piece) : piece));

/** @type {(sites: Status[]) => Element | null} */
function uncached(sites) {
  const items = sites.slice(0, 8).map((site) => element("li", element("b", site.name),
    ...withWholeOptions(` cost ${bytes(site.bytes)}: ${site.reason}.`), ...(site.setting ? [element("code", site.setting)] : [])));
  return items.length === 0 ? null : card("Most uncached bytes, and the config line that helps", element("ul", ...items));
}

/**
 * A list is shown by its length.
 * @type {(item: Status, key: string) => Cell}
 */
function cellOf(item, key) {
  if (Array.isArray(item[key])) return item[key].length || null;
  return key.endsWith("bytes") ? bytes(item[key]) : item[key];
}

/** @type {(mesh: Status | null) => Element | null} */
function ownMesh(mesh) {
  /** @type {Status[]} */
  const members = mesh?.details ?? (mesh?.members ?? []).map((/** @type {string} */ member) => ({member}));
  return table(mesh?.name ? `Mesh members of ${mesh.name}` : "Mesh members", ["Member", "State", "Weight", "Note"],
    members.map((m) => [m.member, m.state, m.weight, m.is_self ? "this cache" : ""]));
}

/** @type {(mesh: Status, index: number) => Element | null} */
const agentsMesh = (mesh, index) => table(`Mesh ${index + 1}`, ["Member", "Other address", "State", "Weight"],
  mesh.members.map((/** @type {Status} */ m) => [m.address, m.other_address, m.down ? "down" : m.draining ? "draining" : "alive", m.weight]));

/** @type {(status: Status) => View} */
function cacheView(status) {
  /** @type {{age: number, requests: number, hits: number, saved_bytes: number}[]} */
  const history = status.history;
  const now = history[history.length - 1];
  // The last period has only begun, and its few requests would make the curve jump. So it joins the one before.
  const ends = history.filter((_, i) => i === 0 || i !== history.length - 2);
  const ratios = ends.slice(1).map((sample, i) => [sample.age, (sample.hits - ends[i].hits) / (sample.requests - ends[i].requests)]);
  const misses = [...new Map(status.latest_misses.map((/** @type {Status} */ miss) => [miss.url + miss.way, miss])).values()];
  /** @type {(list: Status[], ...keys: string[]) => Cell[][]} */
  const pick = (list, ...keys) => list.map((item) => keys.map((key) => cellOf(item, key)));
  // One disk that is up has its figure above.
  const disks = status.disks?.length > 1 || status.disks?.[0]?.state !== "up" ? status.disks ?? [] : [];
  return {
    figures: [["Requests", now.requests, status.is_offline ? "offline: no origin is asked" : "since the start"], ["Fresh hits", percent(now.hits / now.requests), "of those requests"],
      ["Bytes saved", bytes(now.saved_bytes), "not downloaded"], ["Connections", status.client_connections, "open from clients"],
      ["Memory", ...usage(status.memory)], status.disk ? ["Disk", ...usage(status.disk)] : ["Disk", "none"]],
    cards: [
      table("Disks", ["Directory", "State", "Used", "Size", "Why"], pick(disks, "directory", "state", "bytes", "capacity_bytes", "reason")),
      table("Bucket", ["URL", "State", "Hits", "Read", "Written", "Why"],
        pick(status.bucket ? [status.bucket] : [], "url", "state", "hits", "read_bytes", "written_bytes", "reason")),
      table("Failing origins", ["Origin", "Copies that stood in", "Age, s"], pick(status.outages ?? [], "origin", "stand_ins", "age_seconds")),
      uncached(status.uncached),
      table("Errors since the start", ["Error", "Times"], nonzero(status.errors)),
      chart("Fresh hits as a share of requests, over time", ratios.filter(([, ratio]) => Number.isFinite(ratio)), 1, percent),
      chart("Bytes saved over time", history.map((sample) => [sample.age, sample.saved_bytes]), Math.max(now.saved_bytes, 1024), bytes),
      bars("Responses stored, by freshness lifetime", status.lifetimes),
      table("Bytes saved, by format", ["Format", "Requests", "Sent", "Saved"], pick(status.formats, "name", "requests", "bytes", "saved_bytes")),
      table("Bytes saved, by site", ["Site", "Requests", "Sent", "Saved"], pick(status.sites, "name", "requests", "bytes", "saved_bytes")),
      table("Requests sent upstream", ["Route", "Server", "Requests", "Fetched"], pick(status.upstreams, "way", "server", "requests", "bytes")),
      table("Next hops", ["Origin", "Next hop", "Members", "Hops", "TTL, s"],
        pick(status.next_hops, "origin", "next_hop", "members", "hops", "expires_in_seconds")),
      table("Caches that routers named last", ["Cache", "Members", "Age, s"], pick(status.last_named ?? [], "next_hop", "members", "age_seconds")),
      table("Peers", ["Peer", "State", "Round trip, µs"], pick(status.peers, "peer", "state", "round_trip_us")),
      ownMesh(status.mesh),
      table("Mesh sites", ["Site", "Member"], Object.entries(status.mesh?.sites ?? {})),
      table("Latest misses", ["URL", "Route"], pick(misses, "url", "way")),
    ],
  };
}

/** @type {(status: Status) => View} */
function agentView(status) {
  /** @type {Status[]} */
  const caches = status.caches;
  return {
    figures: [["Queries answered with a cache", status.answered], ["Answered with no cache ahead", status.answered_none], ["Queries dropped", status.dropped], ["Policy", status.policy]],
    cards: [
      table("Caches", ["Cache", "State", "Load", "Weight", "Answered"], caches.map((c) => [c.address, c.state, c.load, c.weight, c.answered])),
      ...status.meshes.map(agentsMesh),
      table("Passed on", ["Reason", "Packets"], nonzero(status.passed)),
    ],
  };
}

/** @type {(status: Status) => View} */
function clusterView(status) {
  /** @type {Status[]} */
  const members = status.members;
  return {
    figures: [["Cluster address", status.cluster_ip], ["Holder", status.holder ?? "none"], ["This member", status.state]],
    cards: [table("Members", ["Member", "State", "Health", "Note"],
      members.map((m) => [m.address, m.state, m.health, m.problem ?? (m.resigned ? "resigned" : "")]))],
  };
}

/** @type {(status: Status) => View} */
function mapView(status) {
  return {
    figures: [["Entries", status.entries], ["Directory", status.directory]],
    cards: [table("Caches", ["Cache"], status.caches.map((/** @type {string} */ cache) => [cache])),
      table("Messages", ["Result", "Count"], nonzero(status.messages))],
  };
}

/** @type {Record<string, (status: Status) => View>} */
const views = {"translucent-cache": cacheView, "translucent-agent": agentView, "translucent-cfpd": clusterView, "translucent-mapd": mapView};

/** @type {(selector: string) => Element} */
const part = (selector) => document.querySelector(selector) ?? document.body;

/** @type {() => Promise<void>} */
async function refresh() {
  try {
    const status = await (await fetch("status.json")).json();
    const {figures, cards} = views[status.program](status);
    document.title = part("h1").textContent = status.name ? `${status.program} on ${status.name}` : status.program;
    part("#note").textContent = `Version ${status.version}. Live, as of ${new Date().toLocaleTimeString()}.`;
    part("#note").className = "";
    part("#figures").replaceChildren(...figures.map(([title, value, note]) =>
      card(title, element("p", (value ?? "–").toLocaleString()), element("small", note ?? ""))));
    part("#cards").replaceChildren(...cards.flatMap((shown) => shown ?? []));
  } catch (failure) {
    part("#note").textContent = `The daemon does not answer, so this is out of date. ${failure}`;
    part("#note").className = "lost";
  }
  setTimeout(refresh, 1000);
}

refresh();
