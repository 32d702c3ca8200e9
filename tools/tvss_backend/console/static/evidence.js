// One report's evidence, as a card. The note and the text are a stranger's words.

import { apart, badge, caseLink, code, element, facts, faint, number, plural, prose, quote, rsuLink, sentence, utc, visible } from "./page.js";

const REDEMPTIONS = {
  found: ["good", "Accepting revokes the vehicle that bought this PC."],
  sealed: ["note", "Its record is sealed. Accepting has it opened, and revokes the vehicle that bought this PC."],
  elsewhere: ["note", "Its RSU does not call this backend. Accepting lists the PC, and refers it to the backend that has that RSU."],
  missing: ["warn", "No RSU has uploaded it yet. Accepting lists the PC, and flags its issuer."],
  forged: ["bad", "The issuer made this PC up under another's id. Accepting lists it, and flags the issuer."],
};

const section = (title, ...pairs) => [element("h3", {}, title), facts(...pairs)];
const notice = (tone, ...text) => element("p", { className: `notice ${tone}` }, ...text);

// An RSU signs under no PC.
const signer = ({ pc, time, issuer, issuer_revoked }) => [
  pc && ["PC", code(pc)],
  ["Signed", utc(time)],
  [pc ? "Issuer" : "RSU", issuer === null ? faint("hidden by a blank") : rsuLink(issuer), " ", issuer_revoked ? badge("revoked", "bad") : ""],
];

function motion({ latitude, longitude, speed, heading }) {
  const known = (value, text) => (value === null ? faint("unavailable") : text());
  return [
    ["Position", known(latitude === null ? null : longitude, () => `${latitude.toFixed(6)}, ${longitude.toFixed(6)}`)],
    ["Speed", known(speed, () => `${speed.toFixed(1)} m/s, or ${number(Math.round(3.6 * speed))} km/h`)],
    ["Heading", known(heading, () => `${Math.round(heading)}° from north`)],
  ];
}

function misbehaviour({ evidence, reporter, note, redemption, referred_by }) {
  const [tone, meaning] = REDEMPTIONS[redemption];
  return [
    ...section(
      evidence.bsm ? "The accused message: a BSM" : "The accused message",
      ...(evidence.bsm ? motion(evidence.bsm) : [["Text", quote(evidence.text)]]),
      ["Bytes", code(evidence.hex)],
      Number.isInteger(evidence.psid) && ["PSID", `0x${evidence.psid.toString(16)}`],
      ...signer(evidence),
      ["Redemption", badge(redemption, tone), " ", meaning],
    ),
    ...(reporter
      ? section("The reporter", ["Note", quote(note)], ...signer(reporter))
      : section("Accepted at another backend", ["Backend", visible(referred_by ?? "")], ["Its reason", quote(note)])),
  ];
}

function distance(report) {
  return section(
    "One token, spent in two places",
    ["Apart", apart(report)],
    report.online_rsu_may_explain && ["Caution", "An online RSU serves vehicles that are far from it. An honest one that was restored from a backup could have done this."],
    ...report.redemptions.map(({ time, rsu }, at) => [at ? "Then" : "First", `${utc(time)}, at `, rsuLink(rsu)]),
    ["Map", rsuLink(report.redemptions.map(({ rsu }) => rsu), "Show both RSUs")],
  );
}

export function fate({ state, decision }) {
  if (!decision) return [`${state}.`];
  const opened = decision.case ? [" Its case is ", caseLink(decision.case), "."] : [];
  return [`${state} by ${visible(decision.actor)} at ${utc(decision.time)}: “${visible(decision.reason)}”.`, ...opened];
}

// `report` is undefined until it has loaded.
export function card(id, report) {
  const parts = [];
  if (report?.state && report.state !== "open") parts.push(notice("warn", "This report was ", ...fate(report)));
  if (!report) parts.push(faint("Loading the evidence…"));
  else if (report.error) parts.push(notice("bad", "The evidence did not load, so this cannot be accepted. ", ...prose(sentence(report.error))));
  else parts.push(...(report.kind === "distance" ? distance(report) : misbehaviour(report)));
  return element("article", { className: "sheet" }, element("h2", {}, "Report ", code(id)), ...parts);
}

// Enough to know it by, for the question before a revocation.
export function target(report) {
  const said = report.evidence?.bsm ? "a BSM" : `“${visible(report.evidence?.text.slice(0, 60) ?? "")}”`;
  const what = report.kind === "distance" ? `One token: ${apart(report)}.` : `It sent ${said}.`;
  const alike = report.alike ? ` This closes ${plural(report.alike, "other report")} on the same PC.` : "";
  return element("li", {}, "PC ", code(report.pc), ", in report ", code(report.id), element("br"), what, alike);
}
