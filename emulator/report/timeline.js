// The zoomable timeline. Where attempts are wide enough to see, each is a bar; elsewhere each
// column of pixels shows how its time was shared. page.py packs the data.
(async () => {
  "use strict";
  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("data").textContent);
  const canvas = element("timeline");
  const context = canvas.getContext("2d");
  // The layout, in CSS pixels. A direction has a strip of jams, its lanes, and perhaps its rate.
  const LEFT = 8, RIGHT = 8, LANE = 64, JAMS = 24, RATE = 28, LABEL = 24, COLUMN = 2;
  const DELIVERED = data.outcomes.indexOf("delivered"), LOST = data.outcomes.indexOf("lost on the path");
  const INK = "#1d2433", AXIS_COLOUR = "#5a6475", RATE_COLOUR = "#aab2c0";

  // The inverse of `_pack` in page.py, which describes the format.
  async function unpack(text) {
    const bytes = Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    const raw = new Uint8Array(await new Response(stream).arrayBuffer());
    const planes = raw[0], size = (raw.length - 1) / planes, count = size / 3;
    const value = (at) => {
      let sum = 0;
      for (let plane = planes - 1; plane >= 0; plane--) sum = sum * 256 + raw[1 + plane * size + at];
      return sum;
    };
    const lane = {
      start: new Float64Array(count), end: new Float64Array(count), length: new Uint32Array(count),
      outcome: new Uint8Array(count), delivered: new Uint8Array(count), colour: new Uint8Array(count),
    };
    for (let i = 0, steps = 0; i < count; i++) {
      lane.start[i] = data.begin + (steps += value(i)) * data.step;
      lane.end[i] = data.begin + (steps += value(count + i)) * data.step;
      const kind = value(2 * count + i);
      lane.length[i] = Math.floor(kind / data.outcomes.length);
      lane.outcome[i] = kind % data.outcomes.length;
      lane.delivered[i] = lane.outcome[i] === DELIVERED || lane.outcome[i] === LOST;
      while (data.tops[lane.colour[i]] < lane.length[i]) lane.colour[i]++;
    }
    return lane;
  }

  const directions = [];
  let axis = 0;
  for (const { lanes, jams, rates } of data.directions) {
    const direction = { top: axis, lanes: [], jams: await unpack(jams), rates };
    axis += JAMS;
    for (const [label, packed] of lanes) {
      direction.lanes.push({ ...(await unpack(packed)), label, top: axis + LABEL });
      axis += LABEL + LANE;
    }
    if (rates) axis = (rates.top = axis + LABEL) + RATE;
    direction.bottom = axis += 6;
    directions.push(direction);
  }
  const lanes = directions.flatMap((direction) => direction.lanes);
  canvas.style.height = `${axis + 30}px`;
  let [from, to] = data.opening, width = 0;
  const x = (time) => LEFT + ((time - from) / (to - from)) * width;
  const timeAt = (pixel) => from + ((pixel - LEFT) / width) * (to - from);
  const clamp = (value, least, most) => Math.max(least, Math.min(value, most));

  function firstAtLeast(times, time) {
    let low = 0, high = times.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (times[middle] < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }
  const visible = (lane) => [firstAtLeast(lane.end, from), firstAtLeast(lane.start, to + data.step / 2)];

  // Formats a time with enough decimals for `precision`, in the unit that suits `largest`.
  function show(time, precision, largest = time) {
    const [unit, size] = [["s", 1], ["ms", 1e-3], ["µs", 1e-6]].find(([, s]) => largest >= s) ?? ["ns", 1e-9];
    const decimals = clamp(Math.ceil(-Math.log10(precision / size) - 1e-9), 0, 9);
    return `${(time / size).toFixed(decimals)} ${unit}`;
  }

  const hatches = data.colours.map((colour) => {
    const tile = Object.assign(document.createElement("canvas"), { width: 6, height: 6 });
    const tileContext = tile.getContext("2d");
    tileContext.strokeStyle = colour;
    tileContext.lineWidth = 1.4;
    tileContext.stroke(new Path2D("M-1 7L7 -1M-1 1L1 -1M5 7L7 5"));
    return context.createPattern(tile, "repeat");
  });

  function drawBars(lane) {
    const { top } = lane, [first, last] = visible(lane);
    for (let i = first; i < last; i++) {
      const left = Math.max(x(lane.start[i]), 0), right = Math.min(x(lane.end[i]), width + LEFT + 2);
      // A brief attempt must still be seen.
      const size = Math.max(right - left - (right - left > 3 ? 1 : 0), COLUMN);
      const colour = data.colours[lane.colour[i]];
      context.fillStyle = lane.delivered[i] ? colour : size > 3 ? hatches[lane.colour[i]] : data.stumpColour;
      context.fillRect(left, top, size, LANE);
      if (!lane.delivered[i] && size > 3) {
        context.strokeStyle = colour;
        context.strokeRect(left + 0.5, top + 0.5, size - 1, LANE - 1);
      }
      if (lane.delivered[i] && size > 8 * String(lane.length[i]).length + 4) {
        // The green channel approximates brightness: dark text goes on light bars.
        context.fillStyle = parseInt(colour.slice(3, 5), 16) > 150 ? INK : "#fff";
        context.fillText(lane.length[i], left + size / 2, top + LANE / 2 + 4);
      }
      if (lane.outcome[i] === LOST) {
        const cross = new Path2D(`M${left + size / 2 - 4} ${top + 4}l8 8m0 -8l-8 8`);
        for (const [strokeStyle, lineWidth] of [["#fff", 5], [INK, 2]]) {
          Object.assign(context, { strokeStyle, lineWidth }).stroke(cross);
        }
        context.lineWidth = 1;
      }
    }
  }

  // For each colour, the share of each column that the lane's spans of that colour cover.
  function shares(lane, colours, colourOf) {
    const columns = Math.ceil(width / COLUMN), scale = width / COLUMN / (to - from);
    const result = Array.from({ length: colours }, () => new Float32Array(columns));
    const [first, last] = visible(lane);
    for (let i = first; i < last; i++) {
      const left = Math.max((lane.start[i] - from) * scale, 0);
      const right = Math.min((lane.end[i] - from) * scale, columns), row = result[colourOf(i)];
      for (let c = Math.floor(left); c < right; c++) row[c] += Math.min(right, c + 1) - Math.max(left, c);
    }
    return result;
  }

  function drawShares(lane) {
    const colours = [...data.colours, data.stumpColour];
    const rows = shares(lane, colours.length, (i) => (lane.delivered[i] ? lane.colour[i] : colours.length - 1));
    const base = new Float32Array(rows[0].length);
    rows.forEach((row, index) => {
      context.fillStyle = colours[index];
      row.forEach((share, c) => {
        if (share > 0 && !base[c]) share = Math.max(share, 2 / LANE);
        share = Math.min(share, 1 - base[c]);
        base[c] += share;
        context.fillRect(LEFT + c * COLUMN, lane.top + LANE * (1 - base[c]), COLUMN, LANE * share);
      });
    });
  }

  function drawRates({ edges, heights, top }) {
    const outline = new Path2D(`M0 ${top + RATE}`);
    heights.forEach((height, i) => {
      for (const edge of [edges[i], edges[i + 1]]) {
        outline.lineTo(clamp(x(edge), 0, width + LEFT + RIGHT), top + RATE * (1 - height));
      }
    });
    outline.lineTo(width + LEFT + RIGHT, top + RATE);
    context.fillStyle = RATE_COLOUR;
    context.fill(outline);
  }

  function drawJams({ jams, top, bottom }) {
    const [first, last] = visible(jams);
    context.fillStyle = data.jamColour;
    if (last - first > width / 8) {
      const [jammedShare] = shares(jams, 1, () => 0);
      const counts = jammedShare.map((_, c) => {
        const [a, b] = [c, c + 1].map((edge) => firstAtLeast(jams.start, timeAt(LEFT + edge * COLUMN)));
        return b - a;
      });
      const most = Math.max(1, ...counts);
      counts.forEach((count, c) => {
        const height = 18 * Math.max(count / most, jammedShare[c]);
        context.fillRect(LEFT + c * COLUMN, top + 26 - height, COLUMN, height);
      });
      return;
    }
    for (let i = first; i < last; i++) {
      const left = Math.max(x(jams.start[i]), -9), right = Math.min(x(jams.end[i]), width + LEFT);
      context.globalAlpha = 0.18;
      context.fillRect(left, top + 20, right - left, bottom - top - 20);
      context.globalAlpha = 1;
      context.fillRect(left - 0.5, top + 20, 1, bottom - top - 20);
      context.fill(new Path2D(`M${left - 4} ${top + 14}h8l-4 9z`));
    }
  }

  function drawAxis() {
    const rough = ((to - from) / width) * 130, power = 10 ** Math.floor(Math.log10(rough));
    const step = power * ([1, 2, 5].find((m) => m * power >= rough) ?? 10);
    context.fillStyle = AXIS_COLOUR;
    context.fillRect(LEFT, axis, width, 1);
    for (let n = Math.ceil(from / step - 1e-9); n * step <= to + step * 1e-9; n++) {
      const label = show(n * step, step, to), half = context.measureText(label).width / 2;
      context.fillRect(x(n * step) - 0.5, axis, 1, 5);
      context.fillText(label, clamp(x(n * step), half, width + LEFT + RIGHT - half), axis + 19);
    }
  }

  let hint = "";
  function draw() {
    const ratio = window.devicePixelRatio || 1;
    canvas.width = canvas.clientWidth * ratio;
    canvas.height = canvas.clientHeight * ratio;
    width = Math.max(canvas.clientWidth - LEFT - RIGHT, COLUMN);
    context.scale(ratio, ratio);
    context.font = "12px system-ui, sans-serif";
    context.textAlign = "center";
    const counts = lanes.map(visible).map(([a, b]) => b - a);
    const dense = Math.max(...counts) > width / 2;
    const rates = directions.flatMap((direction) => direction.rates ?? []);
    drawAxis();
    context.save();
    context.clip(new Path2D(`M${LEFT} 0h${width}v${axis}h${-width}z`));
    for (const lane of lanes) {
      context.fillStyle = "#f4f5f7";
      context.fillRect(LEFT, lane.top, width, LANE);
      (dense ? drawShares : drawBars)(lane);
    }
    rates.forEach(drawRates);
    directions.forEach(drawJams);
    context.restore();
    Object.assign(context, { textAlign: "left", font: "600 13px system-ui, sans-serif", fillStyle: INK });
    Object.assign(context, { strokeStyle: "#fff", lineWidth: 5 });
    for (const { label, top } of [...lanes, ...rates]) {
      context.strokeText(label, LEFT, top - 6);
      context.fillText(label, LEFT, top - 6);
    }
    const attempts = directions.reduce((sum, one) => sum + counts[lanes.indexOf(one.lanes[0])], 0);
    hint = `${attempts.toLocaleString("en")} ${attempts === 1 ? "attempt" : "attempts"} in view`;
    if (dense) hint += `; each column shows how its time was shared, with ${data.failed}s in grey`;
    element("pointed").textContent = hint;
    Object.assign(canvas.dataset, { from, to, attempts, mode: dense ? "shares" : "bars" });
  }

  function setView(start, span) {
    span = clamp(span, Math.min(20 * data.step, data.end - data.begin), data.end - data.begin);
    from = clamp(start, data.begin, data.end - span);
    to = from + span;
    draw();
  }
  function zoom(factor, about = (from + to) / 2) {
    factor = Math.max(factor, (20 * data.step) / (to - from));
    setView(about - (about - from) * factor, (to - from) * factor);
  }
  const pan = (share) => setView(from + share * (to - from), to - from);

  function describe(event) {
    const lane = lanes.find(({ top }) => event.offsetY >= top && event.offsetY <= top + LANE);
    if (!lane) return hint;
    // A brief attempt is drawn wider than it is, so look a little to the left too.
    const time = timeAt(event.offsetX);
    const i = [time, timeAt(event.offsetX - COLUMN - 1)]
      .map((earliest) => firstAtLeast(lane.end, earliest))
      .find((found) => lane.start[found] <= time);
    if (i === undefined) return hint;
    const precision = Math.max(data.step, (lane.end[i] - lane.start[i]) / 1000);
    const [start, end] = [lane.start[i], lane.end[i]].map((t) => show(t, precision, lane.end[i]));
    const size = `${lane.length[i]} ${lane.length[i] === 1 ? "byte" : "bytes"}`;
    return `${size}, ${start} to ${end}: ${data.outcomes[lane.outcome[i]]}`;
  }

  let dragAnchor = null;
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    if (Math.abs(event.deltaX) > Math.abs(pixels)) pan(event.deltaX / width);
    else zoom(Math.exp(pixels / 300), timeAt(event.offsetX));
  }, { passive: false });
  canvas.ondblclick = (event) => zoom(0.25, timeAt(event.offsetX));
  canvas.onpointerdown = (event) => {
    dragAnchor = timeAt(event.offsetX);
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointerup = canvas.onpointercancel = () => (dragAnchor = null);
  canvas.onpointermove = (event) => {
    if (dragAnchor === null) element("pointed").textContent = describe(event);
    else setView(from + dragAnchor - timeAt(event.offsetX), to - from);
  };
  const keys = {
    "+": () => zoom(0.5), "=": () => zoom(0.5), "-": () => zoom(2),
    ArrowLeft: () => pan(-0.2), ArrowRight: () => pan(0.2),
  };
  canvas.onkeydown = (event) => keys[event.key]?.();
  element("zoom-in").onclick = keys["+"];
  element("zoom-out").onclick = keys["-"];
  element("whole").onclick = () => setView(data.begin, Infinity);
  window.onresize = draw;

  const swatches = [
    ...data.labels.map((label, index) => [label, { background: data.colours[index] }]),
    [data.failed, { background: "repeating-linear-gradient(135deg, #777 0 1.5px, #fff 1.5px 4px)" }],
    ["jam", { background: data.jamColour, clipPath: "polygon(0 0, 100% 0, 50% 100%)" }],
  ];
  if (lanes.some((lane) => lane.outcome.includes(LOST))) swatches.push(["✕ lost on the path", { width: 0 }]);
  for (const [label, style] of swatches) {
    const swatch = document.createElement("i");
    Object.assign(swatch.style, style);
    element("legend").appendChild(document.createElement("span")).append(swatch, label);
  }
  draw();
})();
