// Asks the receiver for each new state, and shows it. Whatever comes from the receiver is set as text, never as HTML.
"use strict";

(() => {
  const WATERFALL_ROWS = 100, MOST_BARS_BESIDE = 22;
  const SILENT_MS = 4000, RETRY_MS = 2000, LONGEST_REST_MS = 1000;
  const byId = id => document.getElementById(id);
  const sleep = ms => new Promise(resolve => setTimeout(resolve, ms));
  const options = { satellite: "", tiles: "", onSatellite: choose };
  const waterfalls = new Map(), drawnAs = new WeakMap();
  let newest, shown, isFrozen = false, isPointerDown = false, isDrawing = false, isDrawn = true;

  function make(tag, text = "", className = "") {
    return Object.assign(document.createElement(tag), { textContent: text }, className ? { className } : {});
  }

  /** Unchanged text is left alone, so that it can be selected and a screen reader does not repeat it. */
  function setText(id, text = "") {
    if (byId(id).textContent !== text) byId(id).textContent = text;
  }

  const listed = new Map();
  function setList(id, items = [], makeItem) {
    const key = JSON.stringify(items);
    if (listed.get(id) !== key) byId(id).replaceChildren(...items.map(makeItem));
    listed.set(id, key);
  }

  function setStatus(text, className = "") {
    setText("status", text);
    byId("status").className = className;
  }

  const clock = seconds => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

  function showText(state) {
    for (const id of ["source", "headline", "detail"]) setText(id, state[id]);
    byId("headline").className = state.has_position ? "position" : "";
    document.body.classList.toggle("has-fix", Boolean(state.panels?.track));
    const bars = state.channels?.length ?? 0;
    document.body.classList.toggle("many-bars", bars > MOST_BARS_BESIDE);
    document.body.style.setProperty("--bars", bars);
    const times = [state.time_s, state.total_s].filter(Boolean).map(seconds => clock(seconds + 0.05));
    setText("time", times.join(" of "));
    Object.assign(byId("progress"), { hidden: !state.total_s, value: state.total_s ? state.time_s / state.total_s : 0 });
    setList("alerts", state.alerts, text => make("p", text, "alert"));
    setList("events", state.events, text => make("li", text));
    setList("stages", state.stages, ([count, label, className]) => make("li", `${count} ${label}`, className));
    setList("tiles", state.tiles, ([name, value, remark]) => {
      const tile = make("div");
      tile.append(make("dt", name), make("dd", value));
      tile.lastChild.append(make("small", remark));
      return tile;
    });
    const rows = state.channels?.map(row => ({ ...row, isChosen: row.cells[0] === options.satellite }));
    setList("channels", rows, ({ cells, state, colour, isChosen }) => {
      const row = make("tr", "", isChosen ? "chosen" : "");
      row.append(...cells.map(text => make("td", text)));
      row.dataset.state = state;
      row.firstChild.style.color = colour;
      row.onclick = () => choose(cells[0]);
      return row;
    });
  }

  /** The server keeps no history, so each browser stacks the spectra that it has seen. */
  function addToWaterfalls({ spectra = [], time_s }) {
    if (!spectra.length) waterfalls.clear();
    for (const { band, panel } of spectra) {
      const rows = (waterfalls.get(band) ?? []).filter(row => row.time_s < time_s).slice(1 - WATERFALL_ROWS);
      waterfalls.set(band, [...rows, { time_s, levels: gnssrx.numbers(panel.layers[0].y) }]);
    }
  }

  function waterfall(band, spectrum, now_s) {
    const rows = (waterfalls.get(band) ?? []).filter(row => row.time_s <= now_s), y = rows.map(row => row.time_s - now_s);
    const layer = { mark: "image", x: spectrum.layers[0].x, y, z: rows.map(row => row.levels) };
    return {
      x: spectrum.x, y: { label: "Time (s)", limits: [Math.min(y[0] ?? 0, -20), 0] },
      z: { label: "dB", limits: [-4, 10] }, layers: rows.length ? [layer] : [],
    };
  }

  /** Pairs of an element and its panel. */
  function panelsOf(state) {
    const pairs = ["sky", "strengths", "track", "prompts", "peaks"].map(id => [byId(id), state.panels?.[id]]);
    const spectra = state.spectra ?? [], rows = byId("spectra").children;
    while (rows.length > spectra.length) {
      rows[0].querySelectorAll(".panel").forEach(gnssrx.erase);
      rows[0].remove();
    }
    spectra.forEach(({ band, panel }, place) => {
      if (!rows[place]) byId("spectra").append(byId("band").content.cloneNode(true));
      const [titles, elements] = ["h2", ".panel"].map(selector => rows[place].querySelectorAll(selector));
      [titles[0].textContent, titles[1].textContent] = [`Spectrum of ${band}`, `Waterfall of ${band}`];
      pairs.push([elements[0], panel], [elements[1], waterfall(band, panel, state.time_s)]);
    });
    return pairs;
  }

  /** Plots out of sight wait until they are scrolled to, or until the picture stands still. */
  function isDue(element, panel, key) {
    if (drawnAs.get(element) === key) return false;
    const { top, bottom } = element.getBoundingClientRect();
    return !panel || !element.firstChild || shown.is_over || isFrozen || (bottom > 0 && top < innerHeight);
  }

  /** One panel at a time, so that the page stays quick to the touch. A slow browser skips states. */
  async function draw() {
    isDrawn = false;
    if (isDrawing) return;
    isDrawing = true;
    try {
      while (!isDrawn) {
        const state = shown, startMs = performance.now();
        isDrawn = true;
        for (const [element, panel] of panelsOf(state)) {
          // A waterfall is large, and changes with every state.
          const key = JSON.stringify([panel?.z ? state.time_s : panel, options]);
          if (!isDue(element, panel, key)) continue;
          drawnAs.set(element, key);
          while (isPointerDown) await sleep(50); // a new plot would break off a zoom or a click
          element.classList.toggle("nothing", !panel);
          await (panel ? gnssrx.draw(element, panel, { ...options }) : gnssrx.erase(element));
          await sleep(0);
        }
        document.body.dataset.drawn = state.is_over ? "last" : state.time_s ?? 0;
        // The browser may share its computer with the receiver, so it rests for as long as it has drawn.
        await sleep(Math.min(performance.now() - startMs, LONGEST_REST_MS));
      }
    } finally {
      isDrawing = false;
    }
  }

  function show(state) {
    if (!state) return;
    showText(shown = state);
    draw();
  }

  function choose(satellite) {
    options.satellite = satellite === options.satellite ? "" : satellite;
    Object.assign(byId("all"), { hidden: !options.satellite, textContent: `Only ${options.satellite} ✕` });
    show(shown);
  }

  async function follow() {
    const page = Math.random().toString(36).slice(2);
    let after = "", heardMs = performance.now();
    while (!newest?.is_over) {
      const query = new URLSearchParams({ page, after, ...(document.hidden ? { hidden: 1 } : {}) });
      let state;
      try {
        const response = await fetch(`state.json?${query}`);
        if (!response.ok) throw new Error(response.statusText);
        if (response.status !== 204) [state, after] = [await response.json(), response.headers.get("State-Tag")];
      } catch {
        setStatus("No connection", "lost");
        after = "";
        await sleep(RETRY_MS);
        continue;
      }
      if (state || query.has("hidden")) heardMs = performance.now();
      if (state) {
        addToWaterfalls(newest = state);
        setStatus(state.status, state.is_over ? "over" : "");
        if (!isFrozen && (state.is_over || !isPointerDown)) show(state);
      } else if (newest?.time_s && performance.now() - heardMs > SILENT_MS) {
        setStatus(`Nothing new for ${Math.round((performance.now() - heardMs) / 1000)} s`, "lost");
      }
    }
  }

  byId("all").onclick = () => choose("");
  byId("freeze").onclick = () => {
    byId("freeze").ariaPressed = isFrozen = !isFrozen;
    show(isFrozen ? shown : newest);
  };
  byId("map").append(gnssrx.tileChooser(address => { options.tiles = address; show(shown); }));
  addEventListener("pointerdown", event => { isPointerDown = event.button === 0; }, true);
  for (const name of ["pointerup", "pointercancel", "blur"]) addEventListener(name, event => {
    if (name !== "blur" || event.target === window) isPointerDown = false;
  }, true);
  addEventListener("scroll", () => shown && draw(), { passive: true });
  follow();
})();
