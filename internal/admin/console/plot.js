// A position on a plain plot, or on map tiles if a server is configured. The projection is Web Mercator.

import { drawing, element } from "./dom.js";

/** @typedef {{latitude: number, longitude: number, label: string}} Place */

const tileServer = document.body.dataset.tiles ?? "";
const tileSize = 256;
const size = { width: 640, height: 384 };
const closestZoom = 15;
/** The track is fitted within this many pixels of the middle, which the smallest frame still shows. */
const reach = 80;
const equatorMetres = 40_075_017;
const mercatorLimit = 85.05;

/** @param {Place} place @param {number} zoom */
function project({ latitude, longitude }, zoom) {
  const world = tileSize * 2 ** zoom;
  const radians = (Math.max(-mercatorLimit, Math.min(mercatorLimit, latitude)) * Math.PI) / 180;
  return { x: (longitude / 360 + 0.5) * world, y: (0.5 - Math.asinh(Math.tan(radians)) / (2 * Math.PI)) * world };
}

/** Pixels east and south of the centre. @param {Place} place @param {Place} centre @param {number} zoom */
function offset(place, centre, zoom) {
  const [from, to] = [project(centre, zoom), project(place, zoom)];
  return { x: to.x - from.x, y: to.y - from.y };
}

/** @param {Place} centre @param {number} zoom */
function tiles(centre, zoom) {
  const { x, y } = project(centre, zoom);
  const count = 2 ** zoom;
  const images = [];
  for (let column = Math.floor((x - size.width / 2) / tileSize); column * tileSize < x + size.width / 2; column++) {
    for (let row = Math.floor((y - size.height / 2) / tileSize); row * tileSize < y + size.height / 2; row++) {
      if (row < 0 || row >= count) continue;
      const wrapped = ((column % count) + count) % count;
      const href = tileServer.replaceAll("{z}", `${zoom}`).replaceAll("{x}", `${wrapped}`).replaceAll("{y}", `${row}`);
      const corner = { x: column * tileSize - Math.round(x), y: row * tileSize - Math.round(y) };
      images.push(drawing("image", { "data-key": href, href, ...corner, width: tileSize, height: tileSize }));
    }
  }
  return images;
}

/** A round distance, and the pixels that it spans. @param {Place} centre @param {number} zoom */
function scale(centre, zoom) {
  const latitude = Math.min(mercatorLimit, Math.abs(centre.latitude));
  const metresPerPixel = (equatorMetres * Math.cos((latitude * Math.PI) / 180)) / (tileSize * 2 ** zoom);
  const decade = 10 ** Math.floor(Math.log10(reach * metresPerPixel));
  const metres = decade * ([5, 2].find((digit) => digit * decade <= reach * metresPerPixel) ?? 1);
  return { pixels: metres / metresPerPixel, label: metres < 1000 ? `${metres} m` : `${metres / 1000} km` };
}

/** @param {number} spacing */
function grid(spacing) {
  let path = "";
  for (let at = -Math.ceil(size.width / 2 / spacing) * spacing; at < size.width / 2; at += spacing) {
    path += `M${at} ${-size.height / 2}v${size.height}M${-size.width / 2} ${at}h${size.width}`;
  }
  return drawing("path", { class: "grid", d: path });
}

/** @param {Place[]} track The user's positions, newest last. @param {Place[]} neighbours Others in trouble. */
export function plot(track, neighbours) {
  const centre = track[track.length - 1];
  let zoom = closestZoom;
  const fits = (/** @type {Place} */ place) => Math.hypot(...Object.values(offset(place, centre, zoom))) <= reach;
  while (zoom > 1 && !track.every(fits)) zoom--;
  const { pixels, label } = scale(centre, zoom);
  const points = track.map((place) => offset(place, centre, zoom)).map(({ x, y }) => `${x},${y}`).join(" ");
  const marks = neighbours
    .map((place) => ({ label: place.label, ...offset(place, centre, zoom) }))
    .filter(({ x, y }) => Math.abs(x) < size.width / 2 && Math.abs(y) < size.height / 2)
    .map(({ label, x, y }) => drawing("g", { transform: `translate(${x} ${y})` },
      drawing("circle", { class: "neighbour", r: 4 }),
      drawing("text", { y: -9, "text-anchor": "middle" }, label)));
  const viewBox = `${-size.width / 2} ${-size.height / 2} ${size.width} ${size.height}`;
  return element("figure", { class: "plot" },
    drawing("svg", { ...size, viewBox, role: "img", "aria-label": `The position of ${centre.label}` },
      grid(pixels),
      drawing("g", {}, ...(tileServer ? tiles(centre, zoom) : [])),
      drawing("g", {}, ...marks),
      drawing("polyline", { class: "track", points }),
      drawing("circle", { class: "halo", r: 18 }),
      drawing("circle", { class: "here", r: 7 })),
    element("figcaption", {},
      drawing("svg", { width: pixels, height: 7, "aria-hidden": true },
        drawing("path", { d: `M1 0v6H${pixels - 1}V0` })),
      `${label} · north is up`));
}
