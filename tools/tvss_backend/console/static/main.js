// Shows the view that the address names, keeps it fresh, and says so when it cannot.

import { audit, cases } from "./history.js";
import { $, dated, element, fill, number, plural, prose, sentence } from "./page.js";
import * as reports from "./reports.js";
import * as rsus from "./rsus.js";
import { NoAnswer, server } from "./server.js";

const REFRESH_SECONDS = 5;
// Each has `refresh(detail)`, where the detail is the rest of the address. `draw()` needs no answer.
const VIEWS = { rsus, reports, cases, audit };

let timer, isRefreshing = false, isOutdated = false;

function showCounts(counts) {
  const show = (name, count) => ($(`#count-${name}`).textContent = count ? number(count) : "");
  show("rsus", rsus.needingAttention());
  show("reports", counts.open_reports);
  show("cases", counts.pending_cases + counts.referred_cases);
  $("#totals").textContent = `${plural(counts.tbl_entries, "vehicle")} blacklisted · ${plural(counts.listed_pcs, "PC")} listed`;
  $("#actor").textContent = server.setup.actor;
}

function showTroubles(error) {
  const line = (text, lead, time) => element("p", {}, ...prose(sentence(text)), ...(time ? [` ${lead} `, dated(time), "."] : []));
  const troubles = error
    ? [line(error.message, "What is shown is from", server.isLost && server.heard)]
    : server.troubles.map(({ text, since }) => line(text, "It last worked", since));
  fill($("#fault"), ...troubles);
  $("#fault").hidden = !troubles.length;
  document.title = `${troubles.length ? "⚠ " : ""}TVSS console`;
  document.body.classList.toggle("lost", server.isLost);
}

function showView() {
  const [asked, detail = ""] = location.hash.slice(1).split("/");
  const view = Object.hasOwn(VIEWS, asked) ? asked : "rsus";
  for (const name in VIEWS) {
    $(`#view-${name}`).hidden = name !== view;
    $(`nav [href="#${name}"]`).ariaCurrent = name === view ? "page" : null;
  }
  return [VIEWS[view], detail];
}

// One at a time, so that no late answer takes the place of a newer one.
async function refresh() {
  showView();
  if ((isOutdated = isRefreshing)) return;
  isRefreshing = true;
  clearTimeout(timer);
  try {
    showCounts(await server.refresh());
    server.isLost = false;
    const [view, detail] = showView();
    const refusal = await view.refresh(detail)?.catch((error) => {
      if (error instanceof NoAnswer) throw error;
      return error; // such as a mistyped address, which casts no doubt on the rest
    });
    showTroubles(refusal);
  } catch (error) {
    server.isLost = true;
    showTroubles(error);
    showView()[0].draw?.();
  } finally {
    isRefreshing = false;
    timer = setTimeout(() => document.hidden || refresh(), isOutdated ? 0 : REFRESH_SECONDS * 1000);
  }
}

// A hidden tab does not refresh, so what it holds is old until the answer comes.
addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  if (server.now - server.heard > 6 * REFRESH_SECONDS) {
    server.isLost = true;
    showTroubles(new Error("catching up"));
  }
  refresh();
});
for (const event of ["hashchange", "outdated"]) addEventListener(event, refresh);
refresh();
