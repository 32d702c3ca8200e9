// The map. With no tile server it draws a grid of latitude and longitude, and so needs no network.

import { element } from "./page.js";

const GRID_STEPS = [30, 10, 5, 2, 1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002];
const TONES = { off: -1, good: 0, note: 0, warn: 1.5, bad: 3 }; // what each adds to a dot's radius
const style = getComputedStyle(document.documentElement);
const colour = (name) => style.getPropertyValue(`--${name}`);

export class FleetMap {
  markers = new Map();

  constructor({ tiles, attribution }, onPick) {
    this.map = L.map("map", { preferCanvas: true, zoomSnap: tiles ? 1 : 0.25, minZoom: 1, maxZoom: 18 }).setView([30, 0], 2);
    this.map.attributionControl.setPrefix("Leaflet");
    L.control.scale().addTo(this.map);
    if (tiles) {
      // Leaflet takes its credit as markup, so it gets the escaped form.
      L.tileLayer(tiles, { attribution: element("span", {}, attribution).innerHTML }).addTo(this.map);
    } else {
      this.grid = this.map.getContainer().appendChild(element("canvas", { className: "grid" }));
      this.map.on("move resize", () => this.drawGrid());
    }
    this.group = L.featureGroup().addTo(this.map);
    this.group.on("click", ({ propagatedFrom }) => onPick(propagatedFrom.number));
    this.ring = L.circleMarker([0, 0], { radius: 14, color: colour("accent"), weight: 2, fill: false, interactive: false });
    new ResizeObserver(() => this.map.getContainer().offsetWidth && this.map.invalidateSize()).observe(this.map.getContainer());
  }

  // Changes only the markers that differ, which keeps a refresh of 10,000 cheap.
  show(rsus) {
    const wanted = new Set(rsus.map((rsu) => rsu.number));
    const radius = rsus.length > 2000 ? 3 : rsus.length > 200 ? 5 : 7;
    for (const [number, marker] of this.markers) {
      if (wanted.has(number)) continue;
      this.group.removeLayer(marker);
      this.markers.delete(number);
    }
    const colours = Object.fromEntries(Object.keys(TONES).map((tone) => [tone, colour(tone)]));
    for (const rsu of rsus) {
      const look = { fillColor: colours[rsu.tone], radius: radius + TONES[rsu.tone] };
      let marker = this.markers.get(rsu.number);
      if (!marker) {
        const edge = { color: "#fff", weight: 1, fillOpacity: 1 };
        marker = L.circleMarker([rsu.latitude, rsu.longitude], { ...edge, ...look }).addTo(this.group);
        this.markers.set(rsu.number, marker);
      } else if (marker.options.fillColor !== look.fillColor || marker.getRadius() !== look.radius) {
        marker.setStyle(look);
      }
      marker.number = rsu.number;
    }
    // The gravest lie on top, where a click finds them too. Each move redraws the map, so none is made idly.
    const upwards = rsus.toSorted((a, b) => b.gravity - a.gravity || a.number - b.number).map((rsu) => rsu.number);
    if (String(upwards) !== this.stacked) for (const number of upwards) this.markers.get(number).bringToFront();
    this.stacked = String(upwards);
  }

  fit() {
    this.map.invalidateSize();
    if (!this.markers.size) return;
    this.map.fitBounds(this.group.getBounds(), { padding: [40, 40], maxZoom: 13, animate: false });
  }

  mark(number) {
    const marker = this.markers.get(number);
    if (!marker) this.ring.remove();
    else if (!(this.map.hasLayer(this.ring) && this.ring.getLatLng().equals(marker.getLatLng()))) {
      this.ring.setLatLng(marker.getLatLng()).addTo(this.map);
    }
  }

  reveal(number, zoom = 0) {
    this.map.invalidateSize().setView(this.markers.get(number).getLatLng(), Math.max(this.map.getZoom(), zoom), { animate: false });
  }

  drawGrid() {
    const { map, grid } = this;
    const size = map.getSize(), bounds = map.getBounds(), pen = grid.getContext("2d");
    Object.assign(grid, { width: size.x * devicePixelRatio, height: size.y * devicePixelRatio });
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { strokeStyle: colour("grid"), fillStyle: colour("faint"), font: "11px system-ui" });
    const pixelsPerDegree = (256 * 2 ** map.getZoom()) / 360;
    const step = GRID_STEPS.findLast((degrees) => degrees * pixelsPerDegree >= 80) ?? 60;
    const lines = (from, to, sides, draw) => {
      for (let at = Math.ceil(from / step); at * step <= to; at++) {
        const degrees = Number((at * step).toFixed(4));
        draw(degrees, `${Math.abs(degrees)}°${sides[Number(degrees < 0)]}`);
      }
    };
    lines(Math.max(bounds.getWest(), -180), Math.min(bounds.getEast(), 180), "EW", (east, label) => {
      const x = map.latLngToContainerPoint([0, east]).x + 0.5;
      pen.strokeRect(x, -1, 0, size.y + 2);
      if (x > 50) pen.fillText(label, x + 4, 14); // clear of the controls, as below
    });
    lines(Math.max(bounds.getSouth(), -85), Math.min(bounds.getNorth(), 85), "NS", (north, label) => {
      const y = map.latLngToContainerPoint([north, 0]).y + 0.5;
      pen.strokeRect(-1, y, size.x + 2, 0);
      if (y > 32 && y < size.y - 20) pen.fillText(label, size.x - pen.measureText(label).width - 6, y - 4);
    });
  }
}
