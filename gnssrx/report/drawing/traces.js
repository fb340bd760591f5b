// Turns arranged layers into plotly's traces.
"use strict";
var gnssrx = gnssrx || {};

(() => {
  const { plain, note } = gnssrx.arranging;
  const SYMBOLS = { triangle: "triangle-up", "open diamond": "diamond-open" }, MOST_SERIES = 40;

  const faded = (colour, alpha) => `rgba(${[1, 3, 5].map(at => parseInt(colour.substr(at, 2), 16))},${alpha})`;

  /** The outline of each unbroken piece between `low` and `y`. */
  function outline({ mark, x, y, low }) {
    const xs = [], ys = [];
    let piece = [];
    const close = () => {
      for (const [at, high] of piece) xs.push(at), ys.push(high);
      for (const [at, , base] of piece.reverse()) xs.push(at), ys.push(base);
      if (piece.length) xs.push(NaN), ys.push(NaN);
      piece = [];
    };
    x.forEach((at, row) => {
      const base = low ? low[row] : 0, halfway = other => Number.isFinite(other) ? (at + other) / 2 : at;
      if (!Number.isFinite(at + y[row] + base)) return close();
      const places = mark === "blocks" ? [halfway(x[row - 1]), halfway(x[row + 1])] : [at];
      for (const place of places) piece.push([place, y[row], base]);
    });
    close();
    return { x: xs, y: ys };
  }

  function underPointer(layer, panel) {
    if (layer.is_guide) return { hoverinfo: "skip" };
    const names = [layer.cell || layer.satellite, layer.name].filter(Boolean).map(plain).join(" · ");
    const lines = [names && `<b>${names}</b>`, layer.texts?.length && "%{hovertext}"];
    // Where an axis has words for ticks, its numbers mean nothing, and the layer's texts tell the value.
    [panel.x, panel.y].forEach((axis, part) => {
      const value = layer.z ? "xy"[part] : `customdata[${part}]`;
      if (!axis.ticks?.length) lines.push(`${plain(axis.label)}: %{${value}:.6~r}`);
    });
    if (layer.z) lines.push(`${plain(panel.z?.label)}: %{z:.1f}`);
    return {
      hovertemplate: lines.filter(Boolean).join("<br>") + "<extra></extra>",
      hovertext: layer.texts?.map(plain),
      customdata: layer.z ? undefined : layer.values[0].map((x, row) => [x, layer.values[1][row]]),
    };
  }

  function look(layer, panel, dotPx) {
    const { mark, x, y, colour, size } = layer;
    if (mark === "dots") {
      const symbol = SYMBOLS[layer.symbol] ?? layer.symbol;
      return { mode: "markers", marker: { color: colour, size: size ?? dotPx, symbol } };
    }
    if (mark === "line" || mark === "steps") {
      const line = { color: colour, width: size ?? 1.6, shape: mark === "steps" ? "hvh" : "linear" };
      const mode = x.length < 10 && !layer.is_guide && !size ? "lines+markers" : "lines";
      return { mode, line: { ...line, dash: layer.is_dashed ? "5px,4px" : "solid" }, marker: { color: colour, size: 5 } };
    }
    if (mark === "band" || mark === "blocks") {
      const fillcolor = faded(colour, mark === "band" ? 0.25 : 0.6);
      const mute = { hoverinfo: "skip", hovertemplate: "", customdata: undefined };
      return { ...outline(layer), mode: "lines", line: { width: 0 }, fill: "toself", fillcolor, ...mute };
    }
    if (mark === "bars") {
      const labels = { text: layer.texts?.map(plain), textposition: "outside", textfont: { size: 11 }, cliponaxis: false };
      return { type: "bar", width: size, marker: { color: colour }, ...labels };
    }
    const z = y.map((_, row) => layer.z.slice(row * x.length, (row + 1) * x.length));
    const [least, most] = panel.z?.limits ?? [], shared = { z, colorscale: "Viridis" };
    if (mark === "surface") return { ...shared, type: "surface", cmin: least, cmax: 0.6 * most, showscale: false };
    const title = { text: plain(panel.z?.label), side: "right", font: { size: 12 } };
    const colorbar = { thickness: 10, outlinewidth: 0, xpad: 4, title };
    return { ...shared, type: "heatmap", zmin: least, zmax: most, colorbar };
  }

  /** A trace without points for each name, so that the legend's symbols can be larger than the plot's. */
  function legendKeys(layers) {
    const named = new Map(layers.filter(layer => layer.name && layer.x.length).map(layer => [layer.name, layer]));
    return [...named.values()].map(({ name, mark, colour, symbol, is_dashed }) => {
      const isLine = mark === "line" || mark === "steps";
      const key = { mark: isLine ? "line" : "dots", symbol: mark === "dots" ? symbol : "square", size: isLine ? 2 : 10 };
      const drawn = look({ ...key, x: [null], colour, is_dashed });
      return { ...drawn, x: [null], y: [null], name: plain(name), legendgroup: name, showlegend: true };
    });
  }

  /** Each trace costs time, so a day's hundreds of series of dots are joined by their look. */
  function joinedDots(layers) {
    const isJoined = layer => layer.mark === "dots" && layer.satellite && !layer.texts?.length && !layer.cell;
    if (layers.filter(isJoined).length <= MOST_SERIES) return layers;
    const groups = new Map();
    for (const layer of layers.filter(isJoined)) {
      const key = [layer.name, layer.colour, layer.size, layer.symbol].join();
      groups.set(key, [...groups.get(key) ?? [], layer]);
    }
    const joined = [...groups.values()].map(group => ({
      ...group[0], satellite: "", x: group.flatMap(layer => layer.x), y: group.flatMap(layer => layer.y),
      values: [0, 1].map(part => group.flatMap(layer => layer.values[part])),
      texts: group.flatMap(layer => layer.x.map(() => layer.satellite)),
    }));
    return [...layers.filter(layer => !isJoined(layer)), ...joined];
  }

  function traces(layers, panel) {
    const dots = layers.reduce((sum, layer) => sum + (layer.mark === "dots" ? layer.x.length : 0), 0);
    const dotPx = dots < 300 ? 6 : dots < 2000 ? 4 : 3;
    return joinedDots(layers).filter(layer => layer.mark !== "labels").flatMap(layer => {
      const common = { type: "scatter", x: layer.x, y: layer.y, legendgroup: layer.name, showlegend: false };
      const trace = {
        ...common, meta: layer.satellite, opacity: layer.isDimmed ? 0.2 : 1,
        ...underPointer(layer, panel), ...look(layer, panel, dotPx),
      };
      if (layer.mark !== "blocks" || layer.is_guide) return [trace];
      // A filled shape has no points to hover over, so an unseen line has them. Its value is the blocks' height.
      const heights = layer.values[1].map((value, row) => value - (layer.low?.[row] ?? 0));
      const values = underPointer({ ...layer, values: [layer.values[0], heights] }, panel);
      return [trace, { ...common, ...values, mode: "lines", line: { width: 0, color: layer.colour } }];
    });
  }

  const labels = layers => layers.filter(layer => layer.mark === "labels").flatMap(layer => layer.texts.map(
    (text, row) => note(layer.x[row], layer.y[row], text, {
      bgcolor: layer.colour, borderpad: 1, font: { color: "#fff", size: layer.size ?? 12 },
      opacity: layer.isDimmed ? 0.25 : 1, captureevents: Boolean(layer.satellite), name: layer.satellite,
    })));

  gnssrx.tracing = { traces, legendKeys, labels };
})();
