// The cases and the audit log, each with links to the other.

import { $, apart, badge, between, caseLink, code, element, faint, lines, prose, relative, rsuLink, sentence, utc, visible } from "./page.js";
import { refreshSoon } from "./server.js";
import { Table } from "./table.js";

const STATES = { revoked: "good", pending: "warn", referred: "warn", waiting: "warn", forged: "bad", refused: "bad" };

function grounds(row) {
  const map = row.rsus.length > 1 ? [" · ", rsuLink(row.rsus, "map")] : [];
  if (!row.redemptions) return ["PC ", code(row.pc), row.rsus.length ? ", from " : "", ...between(", ", row.rsus.map((rsu) => rsuLink(rsu))), ...map];
  return lines(
    [`One token${row.two_keys ? " with two keys" : ""}: ${apart(row)}`, ...map],
    ...row.redemptions.map(({ time, rsu }) => [faint(`${utc(time)} at `), rsuLink(rsu)]),
  );
}

function cause({ cause, referred_by, answers }) {
  const peers = [...(referred_by ? [`referred by ${referred_by}`] : []), ...answers.map(({ backend }) => `referred to ${backend}`)];
  return lines(cause, ...peers.map((text) => faint(visible(text))));
}

const caseTable = new Table(
  "#view-cases",
  [
    ["Case", (row) => lines(code(row.id), element("a", { href: `#audit/${row.id}` }, "audit log")), "whole"],
    ["Opened", (row) => relative(row.opened), "whole"],
    ["Cause", cause],
    ["Evidence", grounds],
    ["State", (row) => [badge(row.state, STATES[row.state]), " ", ...prose(sentence(row.meaning))]],
  ],
  "No case to show. One is kept for the retention time.",
  refreshSoon,
);

export const cases = {
  refresh(id) {
    $("#one-case").hidden = !id;
    if (id) caseTable.page = 0;
    return caseTable.load("cases", { id });
  },
};

const LINKS = {
  case: caseLink,
  report: (id) => element("a", { href: `#reports/${id}` }, code(id)),
  rsu: (number) => rsuLink(Number(number)),
};

function linked(text) {
  return visible(text).split(/\b((?:case|report) [0-9a-f]{20}|^rsu \d+)\b/).flatMap((part, at) => {
    const [kind, id] = part.split(" ");
    return at % 2 ? [`${kind} `, LINKS[kind](id)] : [part];
  });
}

const auditTable = new Table(
  "#view-audit",
  [
    ["Time", (row) => utc(row.time), "whole"],
    ["Who", (row) => visible(row.actor)],
    ["Action", (row) => element("strong", {}, row.action), "whole"],
    ["Subject", (row) => linked(row.subject)],
    ["Reason", (row) => linked(row.reason)],
  ],
  "No entries.",
  refreshSoon,
);

let linkedTo = "";

addEventListener("hashchange", () => (linkedTo &&= undefined));
$("#words").oninput = () => auditTable.turn(-auditTable.page);

export const audit = {
  refresh(words) {
    if (words !== linkedTo) {
      linkedTo = $("#words").value = words;
      auditTable.page = 0;
    }
    return auditTable.load("audit", { search: $("#words").value });
  },
};
