// Map tiles behind a plot in metres east and north. Nothing here runs until the user asks for a map.
"use strict";
var gnssrx = gnssrx || {};

(() => {
  const RADIUS_M = 6378137, ECCENTRICITY2 = 0.00669438, DEGREE = Math.PI / 180;
  const TILE_PX = 256, FINEST_LEVEL = 19, MOST_TILES = 64;
  // Further out the Earth's curve turns the tiles too far from east and north.
  const WIDEST_M = 1e6;

  const tileAddress = (address, z, x, y) => address.replace("{z}", z).replace("{x}", x).replace("{y}", y);

  function ecef(lat, lon) {
    const normal = RADIUS_M / Math.sqrt(1 - ECCENTRICITY2 * Math.sin(lat) ** 2);
    const ring = normal * Math.cos(lat);
    return [ring * Math.cos(lon), ring * Math.sin(lon), normal * (1 - ECCENTRICITY2) * Math.sin(lat)];
  }

  /** Metres east and north of the origin, of a place counted in tiles of a Web Mercator map `count` across. */
  function eastNorth([lat0, lon0], column, row, count) {
    const lat = Math.atan(Math.sinh(Math.PI * (1 - 2 * row / count))), lon = Math.PI * (2 * column / count - 1);
    const origin = ecef(lat0, lon0), [x, y, z] = ecef(lat, lon).map((value, axis) => value - origin[axis]);
    const outward = x * Math.cos(lon0) + y * Math.sin(lon0);
    return [y * Math.cos(lon0) - x * Math.sin(lon0), z * Math.cos(lat0) - outward * Math.sin(lat0)];
  }

  /** Plotly's images that cover the ranges. `address` has {z}, {x} and {y} in it. */
  gnssrx.tileImages = (address, originDeg, [west, east], [south, north], widthPx) => {
    if (Math.max(...[west, east, south, north].map(Math.abs)) > WIDEST_M) return [];
    const origin = originDeg.map(value => value * DEGREE), ringM = 2 * Math.PI * RADIUS_M * Math.cos(origin[0]);
    const wanted = Math.round(Math.log2(ringM * widthPx / (TILE_PX * (east - west))));
    const level = Math.max(2, Math.min(wanted, FINEST_LEVEL)), count = 2 ** level, tileM = ringM / count;

    // Walk from the origin's tile to the one in the middle of the view.
    let column = count * (origin[1] / Math.PI + 1) / 2;
    let row = count * (1 - Math.asinh(Math.tan(origin[0])) / Math.PI) / 2;
    for (let step = 0; step < 8; step++) {
      const [x, y] = eastNorth(origin, column, row, count);
      column += ((west + east) / 2 - x) / tileM;
      row -= ((south + north) / 2 - y) / tileM;
    }
    const across = 0.55 * (east - west) / tileM, down = 0.55 * (north - south) / tileM, images = [];
    for (let y = Math.max(Math.floor(row - down), 0); y <= Math.min(row + down, count - 1); y++) {
      for (let x = Math.floor(column - across); x <= column + across && images.length < MOST_TILES; x++) {
        const edge = (right, below) => eastNorth(origin, x + right, y + below, count);
        const left = edge(0, 0.5)[0], top = edge(0.5, 0)[1];
        images.push({
          source: tileAddress(address, level, (x + count) % count, y),
          x: left, y: top, sizex: edge(1, 0.5)[0] - left, sizey: top - edge(0.5, 1)[1],
          xref: "x", yref: "y", sizing: "stretch", layer: "below", opacity: 0.75,
        });
      }
    }
    return images;
  };

  /** A form that asks before any tile is fetched. `onChange` gets the tiles' address, or "" for none. */
  gnssrx.tileChooser = onChange => {
    const form = document.createElement("details");
    form.className = "map-tiles";
    form.innerHTML = `<summary>Map background</summary>
      <p>The map comes from a tile server, which then learns where this track is.</p>
      <label>Tile address <input type="url" value="https://tile.openstreetmap.org/{z}/{x}/{y}.png"></label>
      <button type="button">Load the map</button> <small></small>`;
    const [input, button, credit] = ["input", "button", "small"].map(tag => form.querySelector(tag));
    let address = "";
    button.onclick = () => {
      address = address ? "" : input.value.trim();
      input.disabled = Boolean(address);
      button.textContent = address ? "Remove the map" : "Load the map";
      credit.textContent = address.includes("openstreetmap") ? "Map © OpenStreetMap contributors" : "";
      onChange(address);
      if (!address) return;
      // A tile that fails tells nothing, so the tile of the whole world is tried here.
      const trial = Object.assign(new Image(), { src: tileAddress(address, 0, 0, 0) });
      trial.onerror = () => {
        credit.textContent = "That address gave no map. Check it and your connection, or try another server.";
      };
    };
    return form;
  };
})();
