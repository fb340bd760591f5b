// Draws the panels of plot.py with plotly.js, for the report and for the live page.
"use strict";
var gnssrx = gnssrx || {};

(() => {
  const INK = "#1c2630", SOFT = "#56626e", RULE = "#e3e7eb", GUIDE = "#c5ccd3", BLUE = "#0072b2";
  const FONT = { family: 'system-ui, "Segoe UI", Roboto, sans-serif', size: 13, color: INK };
  const SYMBOLS = { triangle: "triangle-up", "open diamond": "diamond-open" };
  const MARGIN = { l: 70, r: 14, t: 41, b: 42 };
  const BARE_MARGIN = { l: 4, r: 4, t: 26, b: 4 };
  const CARD = { type: "rect", layer: "below", fillcolor: "#f5f8fa", line: { width: 0 } };
  const MOST_DOTS = 4000, CELL_PX = 150, DEGREE = Math.PI / 180;
  const states = new WeakMap();

  /** Plotly reads tags in any text, and %{...} in the text under the pointer. */
  const plain = (text = "") => String(text).replace(/[&<>%]/g, sign => `&#${sign.charCodeAt(0)};`);
  const clamp = (value, [one, other]) => Math.min(Math.max(value, Math.min(one, other)), Math.max(one, other));
  const faded = (colour, alpha) => `rgba(${[1, 3, 5].map(at => parseInt(colour.substr(at, 2), 16))},${alpha})`;

  /** An array from browser.py's packed bytes, or from an array. */
  function numbers(values) {
    if (!values) return undefined;
    if (values.length !== undefined) return Array.from(values).flat().map(value => value ?? NaN);
    const text = atob(values.f4 ?? values.f8), bytes = new Uint8Array(text.length);
    for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
    return Array.from(new ("f4" in values ? Float32Array : Float64Array)(bytes.buffer));
  }

  /** `x` and `y` become places on the screen's axes, while `values` stay what the pointer shows. */
  function unpacked(layer) {
    const [x, y, low, z] = [layer.x, layer.y, layer.low, layer.z].map(numbers);
    return { colour: BLUE, ...layer, x, y, low, z, values: [x, y] };
  }

  function extent(layers, name) {
    let least = Infinity, most = -Infinity;
    for (const layer of layers.filter(each => !each.is_guide)) {
      for (const value of layer[name]) if (Number.isFinite(value)) [least, most] = [Math.min(least, value), Math.max(most, value)];
    }
    return least <= most ? [least, most] : [0, 1];
  }

  // Each kind of panel is arranged on one plain pair of axes.

  const guide = (x, y, more) => ({ mark: "line", x, y, colour: GUIDE, size: 1, is_guide: true, ...more });
  const note = (x, y, text, more) => ({ x, y, text: plain(text), showarrow: false, ...more });

  function arrangePlain({ panel, layers, view }) {
    if (!panel.y.clips || view.y) return { layers };
    const [low, high] = panel.y.limits, room = 0.015 * (high - low);
    return {
      layers: layers.map(layer => ({ ...layer, y: layer.y.map(value => clamp(value, [low, high])) })),
      ranges: { y: [low - room, high + room] },
    };
  }

  /** Ranges of one scale that hold the given ones. */
  function toScale(x, y, [widthPx, heightPx]) {
    const perPx = Math.max((x[1] - x[0]) / widthPx, (y[1] - y[0]) / heightPx, 1e-6);
    const about = ([low, high], px) => [(low + high - perPx * px) / 2, (low + high + perPx * px) / 2];
    return { x: about(x, widthPx), y: about(y, heightPx) };
  }

  function arrangeMap({ panel, layers, view, sizePx, options }) {
    const padded = ([low, high]) => [low - 0.06 * (high - low), high + 0.06 * (high - low)];
    const [x, y] = ["x", "y"].map(name => view[name] ?? panel[name].limits ?? padded(extent(layers, name)));
    const ranges = toScale(x, y, sizePx), hasTiles = options.tiles && panel.origin_deg;
    const images = hasTiles ? gnssrx.tileImages(options.tiles, panel.origin_deg, ranges.x, ranges.y, sizePx[0]) : [];
    return { layers, ranges, images, isToScale: true };
  }

  function arrangeSky({ layers, view, sizePx }) {
    const place = (azimuths, elevations) => [Math.sin, Math.cos].map(
      part => azimuths.map((azimuth, at) => (90 - elevations[at]) * part(azimuth * DEGREE)));
    const around = Array.from({ length: 91 }, (_, at) => 4 * at), soft = { font: { color: SOFT, size: 11 } };
    return {
      layers: [
        ...[0, 30, 60].map(elevation => guide(...place(around, around.map(() => elevation)))),
        guide([-90, 90, NaN, 0, 0], [0, 0, NaN, -90, 90]),
        ...layers.map(layer => { const [x, y] = place(layer.x, layer.y); return { ...layer, x, y }; }),
      ],
      notes: [
        note(0, 97, "N"), note(97, 0, "E"), note(0, -97, "S"), note(-98, 0, "W"),
        note(23, 55, "30°", soft), note(11, 28, "60°", soft),
      ],
      ranges: toScale(view.x ?? [-103, 103], view.y ?? [-103, 103], sizePx),
      x: { visible: false }, y: { visible: false }, isToScale: true,
    };
  }

  const cellsOf = layers => [...new Set(layers.map(layer => layer.cell))];
  /** From -0.5 to 0.5 between the limits. */
  const share = (value, limits) => (clamp(value, limits) - limits[0]) / (limits[1] - limits[0]) - 0.5;

  function arrangeStrips({ panel, layers }) {
    const cells = cellsOf(layers), limits = panel.y.limits, hasScale = cells.length <= 4;
    const fill = hasScale ? 0.8 : 0.92, height = (value, row) => fill * share(value, limits) - row;
    const lifted = (values, cell) => values.map(value => height(value, cells.indexOf(cell)));
    const levels = [limits[0], (limits[0] + limits[1]) / 2, limits[1]];
    const ticks = cells.flatMap((cell, row) => hasScale
      ? levels.map(level => [height(level, row), String(level)]) : [[-row, cell]]);
    const heading = { xref: "paper", xanchor: "left", yanchor: "bottom", font: { size: 12 } };
    return {
      layers: layers.map(layer => ({ ...layer, y: lifted(layer.y, layer.cell), low: lifted(layer.low ?? layer.y.map(() => 0), layer.cell) })),
      notes: hasScale ? cells.map((cell, row) => note(0, fill / 2 - row, cell, heading)) : [],
      ranges: { y: [0.5 - Math.max(cells.length, 1), 0.55] },
      y: { ...tickList(ticks), title: undefined, fixedrange: true, tickfont: { size: 11 }, automargin: true },
      heightPx: MARGIN.t + MARGIN.b + Math.max(cells.length, 1) * (hasScale ? 150 : cells.length <= 16 ? 36 : 22),
    };
  }

  function arrangeCells({ panel, layers, sizePx: [widthPx] }) {
    const cells = cellsOf(layers), aspect = panel.cell_aspect ?? 0.6;
    const most = Math.max(Math.floor(widthPx / CELL_PX), 2), down = Math.max(Math.ceil(cells.length / most), 1);
    const across = Math.max(Math.ceil(cells.length / down), widthPx > 600 ? 2 : 1);
    const middle = cell => [cells.indexOf(cell) % across, -Math.floor(cells.indexOf(cell) / across)];
    const placed = (cell, xs, ys) => [[xs, panel.x], [ys, panel.y]].map(
      ([values, axis], part) => values.map(value => middle(cell)[part] + 0.9 * share(value, axis.limits)));
    const crosses = cells.map(cell => placed(cell, [...panel.x.limits, NaN, 0, 0, NaN], [0, 0, NaN, ...panel.y.limits, NaN]));
    const heading = { xanchor: "left", yanchor: "top", font: { size: 11 } };
    return {
      layers: [
        guide(crosses.flatMap(([x]) => x), crosses.flatMap(([, y]) => y)),
        ...layers.map(layer => { const [x, y] = placed(layer.cell, layer.x, layer.y); return { ...layer, x, y }; }),
      ],
      notes: cells.map(cell => note(middle(cell)[0] - 0.48, middle(cell)[1] + 0.48, cell, heading)),
      shapes: cells.map(middle).map(([x, y]) => ({ x0: x - 0.48, x1: x + 0.48, y0: y - 0.48, y1: y + 0.48, ...CARD })),
      ranges: { x: [-0.5, across - 0.5], y: [0.5 - down, 0.5] },
      x: { visible: false }, y: { visible: false },
      heightPx: BARE_MARGIN.t + BARE_MARGIN.b + down * aspect * widthPx / across,
    };
  }

  const KINDS = {
    plain: { arrange: arrangePlain, margin: MARGIN },
    map: { arrange: arrangeMap, margin: MARGIN },
    sky: { arrange: arrangeSky, margin: BARE_MARGIN },
    strips: { arrange: arrangeStrips, margin: MARGIN },
    cells: { arrange: arrangeCells, margin: BARE_MARGIN },
  };

  /**
   * A browser draws some thousands of dots quickly. Of more, those that others of their colour would hide are left
   * out, so that every outlier stays. A zoom brings the rest back.
   */
  function withoutHiddenDots(layers, ranges) {
    const dots = layers.filter(layer => layer.mark === "dots");
    const count = list => list.reduce((sum, layer) => sum + layer.x.length, 0);
    if (count(dots) <= MOST_DOTS) return layers;
    const [[left, right], [bottom, top]] = ["x", "y"].map(name => ranges[name] ?? extent(dots, name));
    for (let cells = 1024; ; cells /= 1.4) {
      const taken = new Map(), kept = new Map();
      for (const layer of dots) {
        const seen = taken.get(layer.colour) ?? taken.set(layer.colour, new Set()).get(layer.colour), rows = [];
        layer.x.forEach((x, row) => {
          const across = (x - left) / (right - left || 1), up = (layer.y[row] - bottom) / (top - bottom || 1);
          const cell = Math.round(across * cells) * 4096 + Math.round(up * cells);
          if (Math.abs(across - 0.5) < 0.51 && Math.abs(up - 0.5) < 0.51 && !seen.has(cell)) {
            seen.add(cell);
            rows.push(row);
          }
        });
        kept.set(layer, rows);
      }
      if ([...kept.values()].reduce((sum, rows) => sum + rows.length, 0) > 2 * MOST_DOTS) continue;
      return layers.map(layer => {
        if (!kept.has(layer)) return layer;
        const pick = values => values && kept.get(layer).map(row => values[row]);
        return { ...layer, x: pick(layer.x), y: pick(layer.y), texts: pick(layer.texts), values: layer.values?.map(pick) };
      });
    }
  }

  // Layers become plotly's traces.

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
      for (const place of mark === "blocks" ? [halfway(x[row - 1]), halfway(x[row + 1])] : [at]) piece.push([place, y[row], base]);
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
      if (!axis.ticks?.length) lines.push(`${plain(axis.label)}: %{${value}:${axis.is_time ? ".7~r" : ".6~r"}}`);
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
      return { ...outline(layer), mode: "lines", line: { width: 0 }, fill: "toself", fillcolor, hoverinfo: "skip", hovertemplate: "" };
    }
    if (mark === "bars") {
      const labels = { text: layer.texts?.map(plain), textposition: "outside", textfont: { size: 11 }, cliponaxis: false };
      return { type: "bar", width: size, marker: { color: colour }, ...labels };
    }
    const z = y.map((_, row) => layer.z.slice(row * x.length, (row + 1) * x.length));
    const [least, most] = panel.z?.limits ?? [], shared = { z, colorscale: "Viridis" };
    if (mark === "surface") return { ...shared, type: "surface", cmin: least, cmax: 0.6 * most, showscale: false };
    const colorbar = { thickness: 10, outlinewidth: 0, xpad: 4, title: { text: plain(panel.z?.label), side: "right", font: { size: 12 } } };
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

  function traces(layers, panel) {
    const dots = layers.reduce((sum, layer) => sum + (layer.mark === "dots" ? layer.x.length : 0), 0);
    const dotPx = dots < 300 ? 6 : dots < 2000 ? 4 : 3;
    return layers.filter(layer => layer.mark !== "labels").flatMap(layer => {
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

  const tickList = ticks => ({ tickvals: ticks.map(([value]) => value), ticktext: ticks.map(([, text]) => plain(text)) });

  function axisLayout(axis, range) {
    return {
      title: { text: plain(axis.label), standoff: 6, font: { size: 12, color: SOFT } },
      type: axis.is_log ? "log" : "linear", rangemode: axis.from_zero ? "tozero" : "normal",
      ...(range ? { range: range.map(value => axis.is_log ? Math.log10(value) : value) } : { autorange: true }),
      ...(axis.ticks?.length ? { ...tickList(axis.ticks), automargin: true } : {}),
      ...(axis.is_log && !axis.ticks?.length ? { dtick: 1 } : {}),
      gridcolor: RULE, zeroline: false, linecolor: GUIDE, tickfont: { size: 12 }, exponentformat: "none", ticks: "",
    };
  }

  function sceneLayout(panel, [widthPx, heightPx]) {
    const away = Math.max(1, 1.5 * heightPx / widthPx);
    const axis = ({ label, limits }) => ({
      title: { text: plain(label), font: { size: 12 } }, range: limits, tickfont: { size: 10 }, nticks: 5,
    });
    return {
      xaxis: axis(panel.x), yaxis: axis(panel.y), zaxis: axis(panel.z), uirevision: 1,
      aspectratio: { x: 1.5, y: 1.1, z: 0.8 }, camera: { eye: { x: away, y: -1.8 * away, z: 0.65 * away }, center: { z: -0.15 } },
    };
  }

  let webGl;
  const hasWebGl = () => webGl ??= Boolean(document.createElement("canvas").getContext("webgl"));

  /** The layers for the choice of satellite. The sky and bars keep the others, dimmed. */
  function chosen({ panel, layers, options: { satellite } }) {
    return layers.flatMap(layer => {
      if (layer.mark === "surface" && !hasWebGl()) return [{ ...layer, mark: "image" }];
      if (!satellite || !layer.satellite || layer.satellite === satellite) return [layer];
      return panel.kind === "sky" || layer.mark === "bars" ? [{ ...layer, isDimmed: true }] : [];
    });
  }

  function render(element) {
    const state = states.get(element), { panel, options } = state, kind = KINDS[panel.kind ?? "plain"];
    const view = { ...state.view, ...(panel.x.is_time && options.onTime ? { x: options.time } : {}) };
    const margin = kind.margin, layers = chosen(state);
    const sizePx = [element.clientWidth - margin.l - margin.r, element.clientHeight - margin.t - margin.b];
    const arranged = kind.arrange({ panel, layers, view, options, sizePx: sizePx.map(px => Math.max(px, 50)) });
    const ranges = Object.fromEntries(["x", "y"].map(name => {
      const own = arranged.ranges?.[name];
      return [name, arranged.isToScale ? own : view[name] ?? own ?? panel[name].limits];
    }));
    if (arranged.heightPx) element.style.height = `${Math.round(arranged.heightPx)}px`;
    const data = traces(panel.y.is_log ? arranged.layers : withoutHiddenDots(arranged.layers, ranges), panel);
    const keys = panel.has_legend === false ? [] : legendKeys(layers);
    const isSurface = layers.some(layer => layer.mark === "surface");
    const layout = {
      width: element.clientWidth, height: element.clientHeight, margin: { ...(isSurface ? BARE_MARGIN : margin) },
      font: FONT, paper_bgcolor: "#fff", plot_bgcolor: "#fff", barmode: "overlay", hovermode: "closest",
      title: { text: plain(panel.title), font: { size: 13 }, x: 0, xref: "paper", y: 1, yanchor: "top", pad: { t: margin.t - 20 } },
      xaxis: { ...axisLayout(panel.x, ranges.x), ...arranged.x },
      yaxis: { ...axisLayout(panel.y, ranges.y), ...arranged.y, ...(arranged.isToScale ? { scaleanchor: "x" } : {}) },
      annotations: [...arranged.notes ?? [], ...labels(arranged.layers)], images: arranged.images ?? [], shapes: arranged.shapes ?? [],
      showlegend: keys.length > 0,
      legend: {
        orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 12 },
        traceorder: "normal", tracegroupgap: 0, bgcolor: "rgba(0,0,0,0)", uirevision: 1,
      },
      hoverlabel: { bgcolor: "#fff", bordercolor: SOFT, font: FONT, align: "left" },
      modebar: { orientation: "v", bgcolor: "rgba(255,255,255,0.8)", color: SOFT, activecolor: BLUE, uirevision: 1 },
      // A finger scrolls the page, until its owner picks a tool.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : isSurface ? "turntable" : "zoom",
      ...(isSurface ? { scene: sceneLayout(panel, sizePx) } : {}),
    };
    const whole = { name: "whole", title: "Show all", icon: Plotly.Icons.home, click: () => zoom(element, {}) };
    const tools = isSurface ? ["tableRotation", "resetCameraLastSave3d"] : ["zoom2d", "pan2d", "zoomOut2d", whole];
    state.widthPx = element.clientWidth;
    return Plotly.react(element, [...data, ...keys], layout, {
      modeBarButtons: [[...tools, "toImage"]], displaylogo: false, doubleClick: false, showTips: false, scrollZoom: false,
    });
  }

  function zoom(element, view) {
    const state = states.get(element);
    state.view = view;
    if (state.panel.x.is_time && state.options.onTime) state.options.onTime(view.x);
    else render(element);
  }

  function listen(element) {
    const state = states.get(element), choose = satellite => satellite && state.options.onSatellite?.(satellite);
    element.on("plotly_relayout", changes => {
      const view = { ...state.view, ...(state.panel.x.is_time && state.options.onTime ? { x: state.options.time } : {}) };
      const moved = ["x", "y"].filter(name => Object.keys(changes).some(key => key.startsWith(`${name}axis.range`)));
      for (const name of moved) {
        view[name] = element.layout[`${name}axis`].range.map(value => state.panel[name].is_log ? 10 ** value : value);
      }
      if (moved.length) setTimeout(zoom, 0, element, view); // once plotly has finished with the gesture
    });
    element.on("plotly_doubleclick", () => setTimeout(zoom, 0, element, {}));
    element.on("plotly_clickannotation", event => choose(event.annotation.name));
    element.on("plotly_click", event => event.points[0].data.type === "bar" && choose(event.points[0].data.meta));
    state.observer = new ResizeObserver(() => {
      if (!element.clientWidth || element.clientWidth === state.widthPx) return;
      requestAnimationFrame(() => states.has(element) && render(element));
    });
    state.observer.observe(element);
  }

  /**
   * Draws a panel into an element that has a size, or updates it in place; the user's zoom stays. Returns a promise.
   *
   * options.satellite    shows that satellite's layers only
   * options.onSatellite  is called with a satellite whose label or bar was clicked
   * options.onTime       is called with the range that a time axis was zoomed to, or with nothing for all of it.
   *                      The caller then draws its panels again, with that range as options.time.
   * options.tiles        the address of map tiles, from gnssrx.tileChooser
   */
  gnssrx.draw = (element, panel, options = {}) => {
    const isNew = !states.has(element), state = states.get(element) ?? { view: {} };
    if (state.source !== panel) {
      Object.assign(state, { source: panel, panel: { x: {}, y: {}, ...panel }, layers: (panel.layers ?? []).map(unpacked) });
    }
    states.set(element, Object.assign(state, { options }));
    const drawn = render(element);
    if (isNew) listen(element);
    return drawn;
  };

  /** Leaves the element empty, as it was before `draw`. */
  gnssrx.erase = element => {
    if (!states.has(element)) return;
    states.get(element).observer.disconnect();
    states.delete(element);
    Plotly.purge(element);
    element.replaceChildren();
    element.style.height = "";
  };

  gnssrx.numbers = numbers;
})();
