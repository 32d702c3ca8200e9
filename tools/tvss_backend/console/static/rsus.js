// The RSUs, on the map and in a table. One filter governs both.

import { about, conditionBadge, conditionsOf, everyCondition, spelt } from "./conditions.js";
import { FleetMap } from "./map.js";
import { $, between, element, faint, fill, number, plural, relative, rsuName, visible } from "./page.js";
import * as pole from "./pole.js";
import { server } from "./server.js";
import { Table } from "./table.js";

const PAGE = 100;
const DISTRICT_ZOOM = 10;
const alphabetical = new Intl.Collator("en", { numeric: true }).compare;

let map, all = [], shown = [], condition = "", chosen = [], picked;
let order = { key: "gravity", sign: 1 };

// A green "online" beside a fault would only soften it.
const badges = ({ conditions }) =>
  between(" ", conditions.filter((name, at) => !at || !["online", "unknown"].includes(name)).map(conditionBadge));

function trouble({ conditions, problems, faults }) {
  const subjects = conditions.includes("unhealthy") ? Object.keys(problems).map(visible) : [];
  return between(", ", [...subjects, ...(faults ? [plural(faults, "fault")] : [])]);
}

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
    [heading("Trouble", "faults"), trouble],
    [heading("Last contact", "last_contact"), (rsu) => relative(rsu.last_contact), "whole minor"],
    [heading("Last PC", "last_pc"), (rsu) => (rsu.last_pc === null ? "" : relative(rsu.last_pc)), "whole minor"],
    [heading("Release", "release"), (rsu) => rsu.release ?? faint(rsu.last_contact === null ? "" : "< 0.3.0"), "minor"],
  ],
  "No RSU to show. One appears here once the CA has enrolled it.",
  drawTable,
  (line, { number }) => {
    line.className = number === picked ? "pick picked" : "pick";
    line.onclick = () => pick(number, DISTRICT_ZOOM);
  },
);

function pick(number, zoom) {
  picked = number;
  const at = shown.findIndex((rsu) => rsu.number === picked);
  if (at >= 0) table.page = Math.floor(at / PAGE);
  drawTable();
  drawPicked();
  $("#view-rsus .picked")?.scrollIntoView({ block: "nearest" });
  if (picked === undefined) return;
  map.reveal(picked, zoom); // the sheet has taken some of its room
  $("#pole").scrollIntoView({ block: "nearest" });
}

function drawPicked() {
  pole.show(server.rsus.get(picked));
  map.mark(picked);
}

function drawTable() {
  table.page = Math.max(0, Math.min(table.page, Math.ceil(shown.length / PAGE) - 1));
  const start = table.page * PAGE;
  table.show(shown.slice(start, start + PAGE), shown.length > start + PAGE, plural(shown.length, "RSU"));
}

function drawFilters() {
  const chip = (name, count, { tone = "", meaning = "" } = {}) => {
    const onclick = () => {
      condition = name;
      if (chosen.length) location.hash = "rsus";
      narrow();
    };
    const ariaPressed = String(name === condition && !chosen.length);
    return element("button", { className: `chip ${tone}`, title: meaning, ariaPressed, onclick }, `${spelt(name) || "all"} ${number(count)}`);
  };
  const counts = everyCondition().map((name) => [name, all.filter((rsu) => rsu.conditions.includes(name)).length]);
  const present = counts.filter(([name, count]) => count || name === condition);
  fill($("#filters"), chip("", all.length), ...present.map(([name, count]) => chip(name, count, about(name))));
}

export function draw() {
  if (!map) return;
  const gravity = everyCondition(), text = $("#search").value.trim().toLowerCase();
  all = [...server.rsus.values()].map((rsu) => {
    const conditions = conditionsOf(rsu), [gravest] = conditions;
    return { ...rsu, conditions, label: rsuName(rsu.number), gravity: gravity.indexOf(gravest), tone: about(gravest).tone };
  });
  const words = (rsu) => [rsu.label, rsu.number, rsu.release, ...Object.keys(rsu.problems)].join(" ").toLowerCase();
  const matches = (rsu) => (!condition || rsu.conditions.includes(condition)) && (!text || words(rsu).includes(text));
  const { key, sign } = order;
  const compare = ["label", "release"].includes(key) ? (a, b) => alphabetical(a ?? "", b ?? "") : (a, b) => a - b;
  shown = all.filter(chosen.length ? (rsu) => chosen.includes(rsu.number) : matches);
  shown.sort((a, b) => sign * compare(a[key], b[key]) || alphabetical(a.label, b.label));
  map.show(shown);
  drawFilters();
  drawTable();
  drawPicked();
}

function narrow() {
  table.page = 0;
  draw();
  map?.fit();
}

$("#search").oninput = () => (chosen.length ? (location.hash = "rsus") : narrow());
$("#close").onclick = () => pick(undefined);

export const needingAttention = () =>
  [...server.rsus.values()].filter(({ conditions }) => ["bad", "warn"].includes(about(conditions[0]).tone)).length;

// `numbers` comes from a link, and shows just those RSUs.
export function refresh(numbers) {
  const wasEmpty = !all.length, before = String(chosen);
  chosen = numbers.split(",").filter(Boolean).map(Number);
  map ??= new FleetMap(server.setup, pick);
  if (String(chosen) === before) return wasEmpty ? narrow() : draw();
  picked = chosen.length === 1 ? chosen[0] : undefined;
  narrow();
}
