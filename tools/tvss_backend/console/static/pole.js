// The sheet of the RSU that is picked: all that is known of it, kept fresh, and what can be done about it.

import { about, conditionBadge, conditionsOf } from "./conditions.js";
import { $, ask, code, dated, element, facts, faint, fill, lines, number, plural, prose, quote, relative, rsuLink, rsuName, say, sentence, span, utc, visible } from "./page.js";
import { NoAnswer, call, refreshSoon, server } from "./server.js";

const outcome = $("#pole [role=status]");
let shown; // the RSU as it is drawn, which is what a click is about
let doubt; // a deed whose answer was lost

const size = (bytes) => (bytes < 1 << 20 ? `${number(Math.ceil(bytes / 1024))} KiB` : `${(bytes / (1 << 20)).toFixed(1)} MiB`);
const section = (title, ...content) => element("section", {}, element("h3", {}, title), ...content);

function faultList({ fault_kinds }) {
  const when = ({ first, last }) => (last === null ? "" : first && first !== last ? `${utc(first)} to ${utc(last)}` : utc(last));
  const item = (kind) => lines([element("strong", {}, `${number(kind.count)} × `), code(kind.code), " ", faint(when(kind))], kind.meaning);
  return element("ul", {}, ...fault_kinds.map((kind) => element("li", {}, item(kind))));
}

function health(rsu) {
  if (rsu.reported === null) return rsu.last_contact !== null && section("Health", faint("Releases before 0.3.0 do not report it."));
  return section(
    "Health",
    facts(
      ...Object.entries(rsu.problems).map(([subject, text]) => [element("strong", { className: "problem" }, visible(subject)), quote(text)]),
      ["Reported", dated(rsu.reported)],
      ["Release", rsu.release ?? "unknown"],
      rsu.uptime !== null && ["Up for", span(rsu.uptime)],
      ["Last PC", rsu.last_pc === null ? "none reported" : relative(rsu.last_pc)],
      rsu.spool !== null && ["Spool", rsu.spool ? `${size(rsu.spool)} to upload` : "empty"],
      rsu.load !== null && ["Channel load", `${rsu.load}%`],
    ),
  );
}

// Only the CA can enrol a box, so the page gives the command for its operator.
function replacing(rsu) {
  const name = rsu.name === null ? "NAME" : `'${visible(rsu.name).replaceAll("'", "'\\''")}'`;
  return ["New box", "At the CA: ", code(`tvss-ca replace --reason WHY -- ${name}`)];
}

function life(rsu) {
  return section(
    "The pole",
    facts(
      ["Number", String(rsu.number)],
      ["Position", `${rsu.latitude.toFixed(5)}, ${rsu.longitude.toFixed(5)}`],
      ["Last contact", rsu.last_contact === null ? "never" : dated(rsu.last_contact)],
      rsu.enrolled && ["Enrolled", dated(rsu.enrolled)],
      ["Certificate", rsu.expires > server.now ? "expires " : "expired ", relative(rsu.expires)],
      rsu.list_size !== null && ["List size", number(rsu.list_size)],
      rsu.retired && ["Retired", dated(rsu.retired), rsu.retired_by_ca ? " by the CA" : " at this backend"],
      rsu.replaces && ["Replaces", rsuLink(rsu.replaces, `RSU ${rsu.replaces}`)],
      rsu.replaced_by ? ["Replaced by", rsuLink(rsu.replaced_by, `RSU ${rsu.replaced_by}`)] : replacing(rsu),
    ),
  );
}

export function show(rsu) {
  if (rsu?.number !== shown?.number) {
    doubt = undefined;
    say(outcome, "");
    $("#pole .sheet").scrollTop = 0;
  }
  shown = rsu;
  $("#pole").hidden = !rsu;
  if (!rsu) return;
  $("#pole h2").textContent = rsuName(rsu.number);
  const conditions = lines(...conditionsOf(rsu).map((name) => [conditionBadge(name), " ", about(name).meaning]));
  conditions.className = "conditions";
  const parts = [conditions, rsu.faults && section("Faults", faultList(rsu)), health(rsu), life(rsu)];
  fill($("#pole .sheet"), ...parts.filter(Boolean));
  const offers = { unflag: rsu.faults, retire: !rsu.retired && rsu.state !== "revoked", reinstate: rsu.retired && !rsu.retired_by_ca };
  for (const id in offers) Object.assign($(`#${id}`), { hidden: !offers[id], disabled: server.isLost });
  if (doubt && !server.isLost && server.version !== doubt.version) settle(rsu);
}

function settle(rsu) {
  if (!doubt.isDone(rsu)) return say(outcome, "warn", "The answer was lost, and nothing has changed so far. You can try again.");
  say(outcome, "good", `The answer was lost, so the page has looked. ${doubt.done}`);
  doubt = undefined;
}

// `isDone` tells from a later state of the RSU whether the deed has had its effect.
async function act(path, question, fields, done, isDone) {
  const { number } = shown, reason = await ask(...question);
  if (reason === undefined) return;
  doubt = undefined;
  say(outcome, "", "Sending…");
  const error = await call(path, { number, reason, ...fields }).then(() => undefined, (error) => error);
  refreshSoon();
  if (shown?.number !== number) return;
  if (!error) return say(outcome, "good", done);
  if (!(error instanceof NoAnswer)) return say(outcome, "bad", ...prose(sentence(error.message)));
  doubt = { done, isDone, version: server.version };
  say(outcome, "warn", `${sentence(error.message)} It may have gone through. Finding out…`);
}

$("#unflag").onclick = () => {
  const seen = Object.fromEntries(shown.fault_kinds.map(({ code, total }) => [code, total])), faults = plural(shown.faults, "fault");
  const question = [`Clear ${faults} of ${rsuName(shown.number)}?`, "Clear", [faultList(shown), element("p", {}, "Any that come later stay.")]];
  const isDone = (rsu) => rsu.fault_kinds.every(({ code, total, count }) => total - count >= (seen[code] ?? 0));
  act("unflag", question, { seen }, `Cleared the ${faults} shown.`, isDone);
};

$("#retire").onclick = () => {
  const effects = [
    "This backend stops serving it and waiting for it, and it goes off the air if it calls. Its PCs stay good. You can undo this.",
    "If the box may be in a stranger's hands, have the CA revoke it instead.",
  ];
  const question = [`Retire ${rsuName(shown.number)}?`, "Retire", effects.map((text) => element("p", {}, text))];
  act("retire", question, {}, "It is retired.", (rsu) => rsu.retired);
};

$("#reinstate").onclick = () =>
  act("reinstate", [`Put ${rsuName(shown.number)} back in service?`, "Put back", []], {}, "It is back in service.", (rsu) => !rsu.retired);
