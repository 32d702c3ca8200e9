// The reports that wait, and the decision on those that are ticked.
//
// One set, `ticked`, says both whose evidence is shown and what a decision is about, so the two cannot differ.

import { card, fate, target } from "./evidence.js";
import { $, ask, between, caseLink, code, element, fill, plural, prose, relative, rsuLink, say, sentence } from "./page.js";
import { NoAnswer, call, refreshSoon, server } from "./server.js";
import { Table } from "./table.js";

const STATES = { accept: "accepted", dismiss: "dismissed", reopen: "open" };

let ticked = new Set();
let evidence = {}; // by id: the report, or its `error`
let doubt; // a decision whose answer was lost
let asked, linkedTo = "", isDeciding = false;

const isOpen = (id) => (evidence[id]?.state ?? "open") === "open";

function choose(ids) {
  ticked = new Set(ids);
  evidence = Object.fromEntries(Object.entries(evidence).filter(([id]) => ticked.has(id)));
  if (doubt?.wasChecked) doubt = undefined;
  if (!doubt) say($("#outcome"), "");
  draw();
  loadEvidence();
}

function tick({ id }) {
  const onclick = (event) => {
    event.stopPropagation();
    const others = [...ticked].filter((other) => other !== id && isOpen(other));
    choose(ticked.has(id) ? others : [...others, id]);
  };
  return element("input", { type: "checkbox", defaultChecked: ticked.has(id), ariaLabel: id, onclick });
}

const tickAll = element("input", { type: "checkbox", ariaLabel: "Every report on this page" });
tickAll.onclick = () => choose(tickAll.checked ? table.rows.map(({ id }) => id) : []);

const table = new Table(
  "#view-reports",
  [
    [tickAll, tick, "whole"],
    ["Opened", (report) => relative(report.opened), "whole"],
    ["Kind", (report) => report.kind, "whole"],
    ["Accused PC", (report) => code(report.pc)],
    ["Through RSU", (report) => rsuLink(report.rsu), "minor"],
  ],
  "No report is waiting.",
  () => {
    choose([]);
    refreshSoon();
  },
  (line, { id }) => {
    line.className = ticked.has(id) ? "pick picked" : "pick";
    line.dataset.id = id;
    line.onclick = ({ target }) => {
      if (target.closest("a")) return;
      choose([id]);
      $("#evidence").scrollIntoView({ block: "nearest" });
    };
  },
);

export function draw() {
  const ids = [...ticked], canDecide = ids.length > 0 && !isDeciding && !server.isLost;
  const isShown = (id) => evidence[id] && !evidence[id].error;
  table.show(table.rows, table.more);
  tickAll.checked = table.rows.length > 0 && table.rows.every(({ id }) => ticked.has(id));
  const hint = element("p", { className: "empty" }, table.rows.length ? "Choose a report to see its evidence." : "");
  fill($("#evidence"), ...(ids.length ? ids.map((id) => card(id, evidence[id])) : [hint]));
  const button = (id, verb, isPossible) =>
    Object.assign($(id), { disabled: !(canDecide && isPossible), textContent: ids.length > 1 ? `${verb} (${ids.length})` : verb });
  button("#accept", "Accept and revoke", ids.every((id) => isOpen(id) && isShown(id)));
  button("#dismiss", "Dismiss", ids.every(isOpen));
  button("#reopen", "Reopen", true).hidden = !(ids.length && ids.every((id) => evidence[id]?.state === "dismissed"));
}

async function loadEvidence() {
  const settles = doubt, ids = [...new Set([...ticked, ...(doubt?.ids ?? [])])], mine = (asked = Symbol());
  if (!ids.length) return;
  const failed = ({ message }) => Object.fromEntries(ids.map((id) => [id, { error: message }]));
  const answer = await call(`evidence?${new URLSearchParams({ ids })}`).catch(failed);
  if (mine !== asked) return;
  evidence = answer;
  if (doubt && doubt === settles && doubt.ids.every((id) => answer[id].state)) settle();
  draw();
}

// The decision is never sent again unasked. It may still be on its way, so the page goes on looking.
function settle() {
  const { ids, action, was } = doubt, decided = ids.filter((id) => evidence[id].state !== was);
  if (!decided.length) {
    doubt.wasChecked = true;
    return say($("#outcome"), "warn", "The answer was lost, and nothing has been decided so far. You can try again.");
  }
  const wentThrough = ids.every((id) => evidence[id].state === STATES[action]);
  const fates = decided.flatMap((id) => [" Report ", code(id), " is ", ...fate(evidence[id])]);
  doubt = undefined;
  if (wentThrough) finish(ids);
  say($("#outcome"), wentThrough ? "good" : "bad", "The answer was lost, so the page has looked.", ...fates);
}

function finish(ids) {
  $("#reason").value = "";
  for (const id of ids) ticked.delete(id);
}

async function decide(action) {
  if (!$("#decision").reportValidity()) return;
  const ids = [...ticked];
  let reason = $("#reason").value;
  if (action === "accept") {
    const title = ids.length > 1 ? `Revoke the vehicles behind ${ids.length} reports?` : "Revoke this vehicle?";
    const targets = element("ul", {}, ...ids.map((id) => target(evidence[id])));
    reason = await ask(title, "Revoke", [targets, element("p", {}, "This cannot be undone.")], reason);
    if (reason === undefined) return;
  }
  [isDeciding, doubt] = [true, undefined];
  say($("#outcome"), "", "Sending…");
  draw();
  try {
    const answer = await call("decide", { action, ids, reason });
    const cases = action === "accept" ? [" See case ", ...between(", ", [...new Set(answer.ids)].map(caseLink)), "."] : [];
    finish(ids);
    say($("#outcome"), "good", `${plural(ids.length, "report")} ${action}ed.`, ...cases);
  } catch (error) {
    if (error instanceof NoAnswer) {
      doubt = { ids, action, was: action === "reopen" ? "dismissed" : "open" };
      say($("#outcome"), "warn", `${sentence(error.message)} The decision may have gone through. Finding out…`);
    } else {
      say($("#outcome"), "bad", ...prose(sentence(error.message)));
    }
  }
  isDeciding = false;
  draw();
  refreshSoon();
}

$("#decision").onsubmit = (event) => event.preventDefault();
for (const action in STATES) $(`#${action}`).onclick = () => decide(action);

addEventListener("hashchange", () => (linkedTo = ""));

// `id` comes from a link of the audit log.
export async function refresh(id) {
  if (id && id !== linkedTo) choose([id]);
  linkedTo = id;
  await table.load("reports");
  await loadEvidence();
  draw();
}
