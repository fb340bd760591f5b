// Runs the report: draws each panel as it comes into view, and keeps the reader's choices the same for all.
"use strict";

(() => {
  const chooser = document.getElementById("satellite"), allTime = document.getElementById("all-time");
  const choices = { satellite: "", time: undefined, tiles: "" };
  const panels = [...document.querySelectorAll(".panel")].map(element => ({ element, isStale: true, isNear: false }));
  let isDrawing = false;

  async function draw(each) {
    each.content ??= JSON.parse(each.element.nextElementSibling.textContent);
    each.isStale = false;
    return gnssrx.draw(each.element, each.content, {
      ...choices,
      onTime: time => choose({ time }, content => content.x.is_time),
      onSatellite: name => chooseSatellite(name === choices.satellite ? "" : name),
    });
  }

  /** One at a time, so that the page still scrolls. Those on the screen come first. */
  async function drawNear() {
    if (isDrawing) return;
    isDrawing = true;
    const distance = ({ element }) => Math.abs(element.getBoundingClientRect().top - innerHeight / 3);
    for (let due; (due = panels.filter(each => each.isNear && each.isStale)).length; ) {
      const next = due.reduce((best, each) => distance(each) < distance(best) ? each : best);
      await draw(next).catch(console.error);
      next.element.ariaBusy = next.isStale;
      await new Promise(resume => setTimeout(resume));
    }
    isDrawing = false;
  }

  function choose(changes, isAffected) {
    Object.assign(choices, changes);
    allTime.hidden = !choices.time;
    for (const each of panels) if (each.content && isAffected(each.content)) each.element.ariaBusy = each.isStale = true;
    drawNear();
  }

  function chooseSatellite(satellite) {
    chooser.value = satellite;
    for (const row of document.querySelectorAll("tbody tr")) {
      row.classList.toggle("chosen", row.cells[0].textContent.split(" ")[0] === satellite);
    }
    choose({ satellite }, content => content.layers.some(layer => layer.satellite));
  }

  const watcher = new IntersectionObserver(entries => {
    for (const entry of entries) panels.find(each => each.element === entry.target).isNear = entry.isIntersecting;
    drawNear();
  }, { rootMargin: "200px" });
  for (const { element } of panels) {
    element.ariaBusy = true;
    watcher.observe(element);
  }

  chooser.addEventListener("change", () => chooseSatellite(chooser.value));
  allTime.addEventListener("click", () => choose({ time: undefined }, content => content.x.is_time));
  document.querySelector(".panel.map")?.parentElement.after(
    gnssrx.tileChooser(tiles => choose({ tiles }, content => content.kind === "map")));
  addEventListener("beforeprint", () => panels.filter(each => each.isStale).forEach(draw));
})();
