// Shows the view that the address names, and keeps it fresh. The cases and the audit log are plain tables.

import { $, Table, badge, call, code, element, guarded, number, plural, relative, rsuLink, server, utc, visible } from "./page.js";
import * as reports from "./reports.js";
import * as rsus from "./rsus.js";

const REFRESH_SECONDS = 5;
const STATES = { revoked: "good", pending: "warn", waiting: "warn", forged: "bad", refused: "bad" };

function behind({ rsus }) {
  const links = rsus.map((rsu) => rsuLink(rsu));
  return element("span", { className: "links" }, ...links, rsus.length > 1 ? rsuLink(rsus, "map") : "");
}

const cases = new Table(
  "#view-cases",
  [
    ["Case", (row) => code(row.id)],
    ["Opened", (row) => relative(row.opened)],
    ["Cause", (row) => row.cause],
    ["PC", (row) => code(row.pc)],
    ["RSUs", behind],
    ["State", (row) => badge(row.state, STATES[row.state])],
    ["Meaning", (row) => element("span", { className: "prose" }, row.meaning)],
  ],
  "No vehicle has been revoked lately.",
  refresh,
);

const audit = new Table(
  "#view-audit",
  [
    ["Time", (row) => utc(row.time)],
    ["Who", (row) => visible(row.actor)],
    ["Action", (row) => row.action],
    ["Subject", (row) => visible(row.subject)],
    ["Reason", (row) => element("span", { className: "prose" }, visible(row.reason))],
  ],
  "No entries.",
  refresh,
);

$("#subject").oninput = () => audit.turn(-audit.page);

const VIEWS = {
  rsus: rsus.refresh,
  reports: reports.refresh,
  cases: () => cases.load("cases"),
  audit: () => audit.load("audit", { subject: $("#subject").value }),
};

function showStatus(status) {
  server.now = status.now;
  $("#count-rsus").textContent = number(status.rsus);
  $("#count-reports").textContent = status.open_reports ? number(status.open_reports) : "";
  $("#count-cases").textContent = status.pending_cases ? number(status.pending_cases) : "";
  $("#totals").textContent = `${plural(status.tbl_entries, "vehicle")} blacklisted · ${plural(status.listed_pcs, "PC")} listed`;
  $("#actor").textContent = status.actor;
}

let timer;

async function refresh() {
  const [asked, detail] = location.hash.slice(1).split("/");
  const view = Object.hasOwn(VIEWS, asked) ? asked : "rsus";
  for (const name in VIEWS) {
    $(`#view-${name}`).hidden = name !== view;
    $(`nav [href="#${name}"]`).ariaCurrent = name === view ? "page" : null;
  }
  await guarded(async () => {
    server.names ??= await call("names");
    const status = await call("status");
    showStatus(status);
    await VIEWS[view](status, detail);
  });
  clearTimeout(timer);
  timer = setTimeout(() => document.hidden || refresh(), REFRESH_SECONDS * 1000);
}

for (const event of ["hashchange", "decided", "visibilitychange"]) addEventListener(event, refresh);
refresh();
