// Draws the panels of plot.py with plotly.js, for the report and for the live page.
"use strict";
var gnssrx = gnssrx || {};

(() => {
  const { SOFT, GUIDE, BARE_MARGIN, KINDS, plain, clamp, tickList, withoutHiddenDots } = gnssrx.arranging;
  const { traces, legendKeys, labels } = gnssrx.tracing;
  const INK = "#1c2630", RULE = "#e3e7eb", BLUE = "#0072b2";
  const FONT = { family: 'system-ui, "Segoe UI", Roboto, sans-serif', size: 13, color: INK };
  const states = new WeakMap();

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

  /** Those of the ticks in view that have room. */
  function roomy(ticks, [low, high], lengthPx) {
    const inView = ticks.filter(([value]) => value === clamp(value, [low, high]));
    return inView.filter((_, at) => at % Math.ceil(13 * inView.length / lengthPx) === 0);
  }

  function axisLayout(axis, range, lengthPx) {
    return {
      title: { text: plain(axis.label), standoff: 6, font: { size: 12, color: SOFT } },
      type: axis.is_log ? "log" : "linear", rangemode: axis.from_zero ? "tozero" : "normal",
      ...(range ? { range: range.map(value => axis.is_log ? Math.log10(value) : value) } : { autorange: true }),
      ...(axis.ticks?.length ? { ...tickList(roomy(axis.ticks, range ?? [-Infinity, Infinity], lengthPx)), automargin: true } : {}),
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
      aspectratio: { x: 1.5, y: 1.1, z: 0.8 },
      camera: { eye: { x: away, y: -1.8 * away, z: 0.65 * away }, center: { z: -0.15 } },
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

  const sharesTime = ({ panel, options }) => panel.x.is_time && options.onTime;
  /** The ranges that the user has zoomed to. */
  const viewOf = state => ({ ...state.view, ...(sharesTime(state) ? { x: state.options.time } : {}) });

  function render(element) {
    const state = states.get(element), { panel, options } = state, kind = KINDS[panel.kind ?? "plain"];
    const view = viewOf(state), margin = kind.margin, layers = chosen(state);
    const innerPx = [element.clientWidth - margin.l - margin.r, element.clientHeight - margin.t - margin.b];
    const sizePx = innerPx.map(px => Math.max(px, 50));
    const arranged = kind.arrange({ panel, layers, view, options, sizePx });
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
      xaxis: { ...axisLayout(panel.x, ranges.x, sizePx[0]), ...arranged.x },
      yaxis: { ...axisLayout(panel.y, ranges.y, sizePx[1]), ...arranged.y, ...(arranged.isToScale ? { scaleanchor: "x" } : {}) },
      annotations: [...arranged.notes ?? [], ...labels(arranged.layers)],
      images: arranged.images ?? [], shapes: arranged.shapes ?? [],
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
    if (sharesTime(state)) state.options.onTime(view.x);
    else render(element);
  }

  function listen(element) {
    const state = states.get(element), choose = satellite => satellite && state.options.onSatellite?.(satellite);
    element.on("plotly_relayout", changes => {
      const view = viewOf(state);
      const moved = ["x", "y"].filter(name => Object.keys(changes).some(key => key.startsWith(`${name}axis.range`)));
      for (const name of moved) {
        view[name] = element.layout[`${name}axis`].range.map(value => state.panel[name].is_log ? 10 ** value : value);
      }
      if (moved.length) setTimeout(zoom, 0, element, view); // once plotly has finished with the gesture
    });
    element.on("plotly_doubleclick", () => setTimeout(zoom, 0, element, {}));
    element.on("plotly_clickannotation", event => choose(event.annotation.name));
    element.on("plotly_click", ({ points: [{ data }] }) => {
      if (data.type === "bar" || state.panel.kind === "sky") choose(data.meta);
    });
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
