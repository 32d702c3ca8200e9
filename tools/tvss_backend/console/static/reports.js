// The reports that wait, the evidence of one, and the decision on those that are ticked.

import { $, Table, badge, call, code, element, fill, guarded, number, plural, relative, rsuLink, utc, visible } from "./page.js";

const REDEMPTIONS = {
  found: ["good", "Accepting revokes the vehicle that bought this PC."],
  sealed: ["good", "Its record is sealed. Accepting has the CA open it, and revokes the vehicle that bought this PC."],
  missing: ["warn", "No RSU has uploaded it yet. Accepting lists the PC, and flags its issuer."],
  forged: ["bad", "The issuer made this PC up under another's id. Accepting lists it, and flags the issuer."],
};

const ticked = new Set();
let open; // the report whose evidence is shown

function tick(report) {
  const onclick = (event) => {
    event.stopPropagation();
    if (!ticked.delete(report.id)) ticked.add(report.id);
    guarded(() => show(report.id));
  };
  return element("input", { type: "checkbox", defaultChecked: ticked.has(report.id), ariaLabel: report.id, onclick });
}

const tickAll = element("input", { type: "checkbox", ariaLabel: "Every report on this page" });
tickAll.onclick = () => {
  ticked.clear();
  if (tickAll.checked) for (const report of table.rows) ticked.add(report.id);
  redraw();
};

const table = new Table(
  "#view-reports",
  [
    [tickAll, tick],
    ["Opened", (report) => relative(report.opened)],
    ["Kind", (report) => report.kind],
    ["Accused PC", (report) => code(report.pc)],
    ["Through RSU", (report) => rsuLink(report.rsu)],
  ],
  "No report is waiting.",
  () => guarded(refresh),
  (line, report) => {
    line.className = report.id === open ? "pick picked" : "pick";
    line.dataset.id = report.id;
    line.onclick = ({ target }) => {
      if (target.closest("a")) return;
      ticked.clear();
      ticked.add(report.id);
      guarded(() => show(report.id));
    };
  },
);

function redraw() {
  table.show(table.rows, table.more);
  tickAll.checked = ticked.size > 0 && ticked.size === table.rows.length;
  for (const [id, verb] of [["#accept", "Accept and revoke"], ["#dismiss", "Dismiss"]]) {
    Object.assign($(id), { disabled: !ticked.size, textContent: ticked.size > 1 ? `${verb} (${ticked.size})` : verb });
  }
  const hint = table.rows.length ? "Choose a report to see its evidence." : "";
  if (!open) fill($("#evidence"), element("p", { className: "empty" }, hint));
}

function facts(title, ...pairs) {
  const terms = pairs.flatMap(([term, ...value]) => [element("dt", {}, term), element("dd", {}, ...value)]);
  return [element("h3", {}, title), element("dl", {}, ...terms)];
}

const words = (text) => element("q", {}, visible(text));

const signer = ({ pc, time, issuer, issuer_revoked }) => [
  ["PC", code(pc)],
  ["Signed", utc(time)],
  ["Issuer", issuer === null ? "a blank, which hides its RSU" : rsuLink(issuer), " ", issuer_revoked ? badge("revoked", "bad") : ""],
];

function misbehaviour({ evidence, reporter, note, redemption }) {
  const [tone, meaning] = REDEMPTIONS[redemption];
  return [
    ...facts(
      "The accused message",
      ["Text", words(evidence.text)],
      ["Bytes", code(evidence.hex)],
      ...signer(evidence),
      ["Redemption", badge(redemption, tone), " ", meaning],
    ),
    ...facts("The reporter", ["Note", words(note)], ...signer(reporter)),
  ];
}

function distance({ metres, seconds, redemptions }) {
  const speed = seconds ? `, or ${number(Math.round((3.6 * metres) / seconds))} km/h` : "";
  return facts(
    "One token, spent in two places",
    ["Apart", `${number(Math.round(metres / 1000))} km in ${number(seconds)} s${speed}`],
    ...redemptions.map(({ time, rsu }, at) => [at ? "Then" : "First", `${utc(time)}, at RSU `, rsuLink(rsu)]),
    ["Map", rsuLink(redemptions.map(({ rsu }) => rsu), "Show both RSUs")],
  );
}

async function show(id) {
  open = id;
  $("#outcome").textContent = "";
  $("#evidence").replaceChildren();
  redraw();
  const report = await call(`report?id=${id}`);
  if (open !== id) return;
  const parts = report.kind === "distance" ? distance(report) : misbehaviour(report);
  fill($("#evidence"), element("h2", {}, "Report ", code(id)), ...parts);
}

function confirmed(count) {
  const dialog = $("#confirm");
  $("#confirm p").textContent = `Revoke the vehicles behind ${plural(count, "report")}? This cannot be undone.`;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue)));
}

async function decide(action) {
  const ids = [...ticked];
  if (!$("#decision").reportValidity() || (action === "accept" && !(await confirmed(ids.length)))) return;
  try {
    await call("decide", { action, ids, reason: $("#reason").value });
    $("#reason").value = "";
    Object.assign($("#outcome"), { className: "", textContent: `${plural(ids.length, "report")} ${action}ed.` });
  } catch (error) {
    Object.assign($("#outcome"), { className: "bad", textContent: error.message });
  }
  dispatchEvent(new Event("decided"));
}

$("#decision").onsubmit = (event) => event.preventDefault();
$("#accept").onclick = () => decide("accept");
$("#dismiss").onclick = () => decide("dismiss");

export async function refresh() {
  await table.load("reports");
  const present = new Set(table.rows.map((report) => report.id));
  for (const id of ticked) if (!present.has(id)) ticked.delete(id);
  if (!present.has(open)) open = undefined;
  redraw();
}
