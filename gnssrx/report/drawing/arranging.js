// Arranges each kind of panel on one plain pair of axes.
"use strict";
var gnssrx = gnssrx || {};

(() => {
  const SOFT = "#56626e", GUIDE = "#c5ccd3";
  const MARGIN = { l: 70, r: 14, t: 41, b: 42 }, BARE_MARGIN = { l: 4, r: 4, t: 26, b: 4 };
  const CARD = { type: "rect", layer: "below", fillcolor: "#f5f8fa", line: { width: 0 } };
  const MOST_DOTS = 6000, DEGREE = Math.PI / 180;

  /** Plotly reads tags in any text, and %{...} in the text under the pointer. */
  const plain = (text = "") => String(text).replace(/[&<>%]/g, sign => `&#${sign.charCodeAt(0)};`);
  const clamp = (value, [one, other]) => Math.min(Math.max(value, Math.min(one, other)), Math.max(one, other));
  const tickList = ticks => ({ tickvals: ticks.map(([value]) => value), ticktext: ticks.map(([, text]) => plain(text)) });

  function extent(layers, name) {
    let least = Infinity, most = -Infinity;
    for (const layer of layers.filter(each => !each.is_guide)) {
      for (const value of layer[name].filter(Number.isFinite)) {
        least = Math.min(least, value);
        most = Math.max(most, value);
      }
    }
    return least <= most ? [least, most] : [0, 1];
  }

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
    const most = Math.max(Math.floor(widthPx / (cells.length > 24 ? 118 : 170)), 2);
    const down = Math.max(Math.ceil(cells.length / most), 1);
    const across = Math.max(Math.ceil(cells.length / down), widthPx > 600 ? 2 : 1);
    const middle = cell => [cells.indexOf(cell) % across, -Math.floor(cells.indexOf(cell) / across)];
    const placed = (cell, xs, ys) => [[xs, panel.x], [ys, panel.y]].map(
      ([values, axis], part) => values.map(value => middle(cell)[part] + 0.9 * share(value, axis.limits)));
    const crosses = cells.map(
      cell => placed(cell, [...panel.x.limits, NaN, 0, 0, NaN], [0, 0, NaN, ...panel.y.limits, NaN]));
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
      if ([...kept.values()].reduce((sum, rows) => sum + rows.length, 0) > MOST_DOTS) continue;
      return layers.map(layer => {
        if (!kept.has(layer)) return layer;
        const pick = values => values && kept.get(layer).map(row => values[row]);
        return { ...layer, x: pick(layer.x), y: pick(layer.y), texts: pick(layer.texts), values: layer.values?.map(pick) };
      });
    }
  }

  gnssrx.arranging = { SOFT, GUIDE, BARE_MARGIN, KINDS, plain, clamp, note, tickList, withoutHiddenDots };
})();
