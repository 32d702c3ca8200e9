// The RSUs, on the map and in a table. One filter governs both.

import { FleetMap } from "./map.js";
import { $, Table, badge, call, element, fill, number, plural, relative, rsuName } from "./page.js";

const PAGE = 100;
// Each condition with its tone and meaning, the gravest first.
const CONDITIONS = {
  flagged: ["bad", "It has uploaded something false"],
  expired: ["bad", "Its certificate has expired"],
  stale: ["bad", "No contact for so long that it gives no look-ahead, with the default stale_after"],
  silent: ["warn", "It has missed its last calls"],
  expiring: ["warn", "Its certificate should have been renewed by now"],
  revoked: ["off", "Revoked at the CA"],
  online: ["good", "In contact with the backend"],
};
const GRAVITY = Object.keys(CONDITIONS);
const alphabetical = new Intl.Collator("en", { numeric: true }).compare;

let map, all = [], shown = [], condition = "", chosen = [], picked;
let order = { key: "gravity", sign: 1 };

const badges = (rsu) => element("span", {}, ...rsu.conditions.map((name) => badge(name, CONDITIONS[name][0])));
const faults = (rsu) => (rsu.faults ? `${number(rsu.faults)} × ${rsu.last_fault}` : "");
const listSize = (rsu) => (rsu.list_size === null ? "" : number(rsu.list_size));

function heading(text, key) {
  const onclick = ({ target }) => {
    order = { key, sign: order.key === key ? -order.sign : 1 };
    for (const cell of document.querySelectorAll("[aria-sort]")) cell.ariaSort = null;
    target.parentNode.ariaSort = order.sign > 0 ? "ascending" : "descending";
    narrow();
  };
  return element("button", { onclick }, text);
}

const table = new Table(
  "#view-rsus",
  [
    [heading("RSU", "label"), (rsu) => element("button", { className: "rsu", title: rsu.number }, rsu.label)],
    [heading("Status", "gravity"), badges],
    [heading("Last contact", "last_contact"), (rsu) => relative(rsu.last_contact)],
    [heading("List size", "list_size"), listSize],
    [heading("Expires", "expires"), (rsu) => relative(rsu.expires)],
    [heading("Faults", "faults"), (rsu) => element("span", { title: faults(rsu) }, number(rsu.faults || ""))],
  ],
  "No RSU to show. One appears here once it has called the backend.",
  drawTable,
  (line, rsu) => {
    line.className = rsu.number === picked ? "pick picked" : "pick";
    line.onclick = () => map.reveal(rsu);
  },
);

function describe(rsu) {
  const facts = [
    ["Number", String(rsu.number)],
    ["Position", `${rsu.latitude.toFixed(5)}, ${rsu.longitude.toFixed(5)}`],
    ["Last contact", relative(rsu.last_contact)],
    ["List size", listSize(rsu)],
    ["Expires", relative(rsu.expires)],
    ["Faults", faults(rsu)],
  ].filter(([, value]) => value);
  const terms = facts.flatMap(([term, value]) => [element("dt", {}, term), element("dd", {}, value)]);
  const button = element("button", { id: "unflag", onclick: () => unflag(rsu, button) }, "Clear the flag");
  const clear = rsu.faults ? element("div", { className: "actions" }, button, element("div", { role: "alert" })) : "";
  return element("div", {}, element("h3", {}, rsu.label, " ", badges(rsu)), element("dl", {}, ...terms), clear);
}

// The popup stays open if the server refuses, and shows why.
async function unflag(rsu, button) {
  const reason = prompt(`Why may the flag on ${rsu.label} be cleared? This goes in the audit log.`);
  if (reason === null) return;
  try {
    await call("unflag", { number: rsu.number, reason });
  } catch (error) {
    return button.nextSibling.replaceChildren(error.message);
  }
  map.map.closePopup();
  dispatchEvent(new Event("decided"));
}

function pick(rsu) {
  picked = rsu.number;
  table.page = Math.floor(shown.findIndex((other) => other.number === picked) / PAGE);
  drawTable();
  $("#view-rsus .picked").scrollIntoView({ block: "nearest" });
}

function drawTable() {
  table.page = Math.max(0, Math.min(table.page, Math.ceil(shown.length / PAGE) - 1));
  const start = table.page * PAGE;
  table.show(shown.slice(start, start + PAGE), shown.length > start + PAGE, plural(shown.length, "RSU"));
}

function drawFilters() {
  const chip = (name, text, count, [tone, title] = ["", ""]) => {
    const onclick = () => {
      condition = name;
      if (chosen.length) location.hash = "rsus";
      narrow();
    };
    const ariaPressed = String(name === condition && !chosen.length);
    return element("button", { className: `chip ${tone}`, title, ariaPressed, onclick }, `${text} ${number(count)}`);
  };
  const counts = GRAVITY.map((name) => [name, all.filter((rsu) => rsu.conditions.includes(name)).length]);
  const present = counts.filter(([name, count]) => count || name === condition);
  fill($("#filters"), chip("", "all", all.length), ...present.map(([name, n]) => chip(name, name, n, CONDITIONS[name])));
}

function draw() {
  const text = $("#search").value.trim().toLowerCase();
  const matches = (rsu) =>
    (!condition || rsu.conditions.includes(condition)) && `${rsu.label} ${rsu.number}`.toLowerCase().includes(text);
  const { key, sign } = order;
  const compare = key === "label" ? alphabetical : (a, b) => a - b;
  shown = all.filter(chosen.length ? (rsu) => chosen.includes(rsu.number) : matches);
  shown.sort((a, b) => sign * compare(a[key], b[key]) || alphabetical(a.label, b.label));
  map.show(shown);
  drawFilters();
  drawTable();
}

function narrow() {
  table.page = 0;
  draw();
  map.fit();
}

$("#search").oninput = () => (chosen.length ? (location.hash = "rsus") : narrow());

// `numbers` comes from a link of a case or a report, and shows just those RSUs.
export async function refresh(status, numbers = "") {
  const wasEmpty = !all.length, before = String(chosen);
  all = (await call("rsus")).rows;
  for (const rsu of all) {
    const own = [rsu.faults && "flagged", rsu.state, rsu.contact, rsu.expiring && "expiring"];
    rsu.conditions = rsu.state === "revoked" ? ["revoked"] : GRAVITY.filter((name) => own.includes(name));
    const [gravest] = rsu.conditions;
    Object.assign(rsu, { label: rsuName(rsu.number), gravity: GRAVITY.indexOf(gravest), tone: CONDITIONS[gravest][0] });
  }
  if ($("#view-rsus").hidden) return; // Leaflet cannot lay out a map that has no size
  chosen = numbers.split(",").filter(Boolean).map(Number);
  const isNew = !map;
  map ??= new FleetMap(status, describe, pick);
  map.map.invalidateSize();
  if (isNew || wasEmpty || String(chosen) !== before) narrow();
  else draw();
}
