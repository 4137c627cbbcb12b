"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const canvas = document.querySelector("canvas");
const gl = canvas.getContext("webgl2", { preserveDrawingBuffer: true });

const FRAMES_PER_SECOND = 12;
const frame = () => data.frames[byId("slider").value];

const unpack = (text, Type = Float32Array) =>
  new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
const rgb = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16) / 255);

// The rows of `view` point rightwards, upwards and to the viewer; `zoom` is in pixels per unit.
const VERTEX_HEAD = `#version 300 es
  uniform mat3 view; uniform vec2 size, shift; uniform float zoom, radius, far;
  layout(location = 0) in vec3 point;
  vec4 placed(vec3 p, vec2 pixels) {
    vec3 seen = p * view;
    return vec4(((seen.xy + shift) * zoom + pixels) * 2.0 / size, -seen.z / far, 1.0);
  }
  vec2 corner() { return vec2(gl_VertexID & 1, gl_VertexID >> 1) * 2.0 - 1.0; }`;
const FRAGMENT_HEAD = `#version 300 es
  precision highp float; uniform vec3 colour; out vec4 pixel;
  float lit(vec3 normal) { return 0.5 + 0.5 * dot(normal, vec3(-0.45, 0.6, 0.66)); }`;

const SHADERS = {
  shell: [
    `layout(location = 1) in vec3 normal; layout(location = 2) in float share;
     out vec3 facing; out float level;
     void main() { gl_Position = placed(point, vec2(0)); facing = normal * view; level = share; }`,
    `uniform vec3 stops[8]; uniform float last, shading; in vec3 facing; in float level;
     void main() {
       float at = clamp(level, 0.0, 0.999) * last;
       vec3 base = mix(stops[int(at)], stops[int(at) + 1], fract(at));
       float light = gl_FrontFacing ? lit(normalize(facing)) : 0.6 * lit(-normalize(facing));
       pixel = vec4(base * (1.03 - shading * (1.0 - light * light)), 1);
     }`,
  ],
  // WebGL's own lines are one pixel wide, so each segment is a thin rectangle.
  lines: [
    `layout(location = 1) in vec3 end;
     void main() {
       vec2 along = normalize(((end - point) * view).xy + 1e-12) * radius, at = corner();
       vec2 pixels = 0.5 * at.x * along + at.y * vec2(-along.y, along.x);
       gl_Position = placed(at.x < 0.0 ? point : end, pixels);
     }`,
    `void main() { pixel = vec4(colour, 1); }`,
  ],
  balls: [
    `out vec2 at; out float depth;
     void main() {
       at = corner(); depth = radius / (2.0 * far);
       gl_Position = placed(point, at * radius * zoom);
     }`,
    `in vec2 at; in float depth;
     void main() {
       if (dot(at, at) > 1.0) discard;
       vec3 normal = vec3(at, sqrt(1.0 - dot(at, at)));
       gl_FragDepth = gl_FragCoord.z - depth * (normal.z + 1.5);
       pixel = vec4(normal.z < 0.5 ? vec3(1) : colour * (0.65 + 0.4 * lit(normal)), 1);
     }`,
  ],
};

function compile([vertex, fragment]) {
  const program = gl.createProgram();
  const sources = [
    [gl.VERTEX_SHADER, VERTEX_HEAD + vertex],
    [gl.FRAGMENT_SHADER, FRAGMENT_HEAD + fragment],
  ];
  for (const [kind, source] of sources) {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  if (!gl.getProgramParameter(program, gl.LINK_STATUS)) throw Error(gl.getProgramInfoLog(program));
  return program;
}

function upload(values, target = gl.ARRAY_BUFFER) {
  const buffer = gl.createBuffer();
  gl.bindBuffer(target, buffer);
  gl.bufferData(target, values, gl.STATIC_DRAW);
  return buffer;
}

function newShape() {
  const shape = gl.createVertexArray();
  gl.bindVertexArray(shape);
  return shape;
}

/** One rectangle for every `each` points of `packed`. */
function rectangles(packed, each) {
  const shape = newShape(), values = unpack(packed);
  upload(values);
  for (let location = 0; location < each; location++) {
    gl.enableVertexAttribArray(location);
    gl.vertexAttribPointer(location, 3, gl.FLOAT, false, 12 * each, 12 * location);
    gl.vertexAttribDivisor(location, 1);
  }
  return () => {
    gl.bindVertexArray(shape);
    gl.drawArraysInstanced(gl.TRIANGLE_STRIP, 0, 4, values.length / (3 * each));
  };
}

function shell(mesh) {
  const shape = newShape(), triangles = unpack(mesh.triangles, Uint32Array);
  [unpack(mesh.points), unpack(mesh.normals)].forEach((values, location) => {
    upload(values);
    gl.enableVertexAttribArray(location);
    gl.vertexAttribPointer(location, 3, gl.FLOAT, false, 0, 0);
  });
  upload(triangles, gl.ELEMENT_ARRAY_BUFFER);
  let colours = null;
  return {
    colourBy(shares) {
      gl.bindVertexArray(shape);
      gl.deleteBuffer(colours);
      colours = upload(unpack(shares, Uint8Array));
      gl.enableVertexAttribArray(2);
      gl.vertexAttribPointer(2, 1, gl.UNSIGNED_BYTE, true, 0, 0);
    },
    draw() {
      gl.bindVertexArray(shape);
      gl.drawElements(gl.TRIANGLES, triangles.length, gl.UNSIGNED_INT, 0);
    },
  };
}

class Viewer {
  constructor() {
    this.programs = {};
    for (const name in SHADERS) this.programs[name] = compile(SHADERS[name]);
    gl.enable(gl.DEPTH_TEST);
    gl.clearColor(1, 1, 1, 1);
    this.reset();
  }

  reset() {
    Object.assign(this, { view: data.view.map((row) => [...row]), shift: [0, 0], scale: 1 });
  }

  /** In CSS pixels per unit. */
  get zoom() {
    return (0.47 * this.scale * Math.min(canvas.clientWidth, canvas.clientHeight)) / data.reach;
  }

  drag(dx, dy, pan) {
    if (pan) {
      this.shift = [this.shift[0] + dx / this.zoom, this.shift[1] - dy / this.zoom];
      return;
    }
    for (const [row, angle] of [[0, dx / 150], [1, -dy / 150]]) {
      const [a, b, cos, sin] = [this.view[row], this.view[2], Math.cos(angle), Math.sin(angle)];
      this.view[row] = a.map((_, i) => cos * a[i] + sin * b[i]);
      this.view[2] = a.map((_, i) => cos * b[i] - sin * a[i]);
    }
  }

  /** Take up the frame that the slider points to. */
  seek() {
    const now = frame(), mesh = now.mesh ?? data;
    mesh.surface ??= { shell: shell(mesh), rim: rectangles(mesh.rim, 2) };
    now.shapes ??= {
      lines: Object.fromEntries(
        Object.entries(now.lines).map(([name, packed]) => [name, rectangles(packed, 2)]),
      ),
      balls: now.defects.map((group) => rectangles(group.points, 1)),
    };
    Object.assign(this, mesh.surface, now.shapes);
    describeFrame();
    this.recolour();
  }

  recolour() {
    const colouring = frame().colourings[byId("colour").value];
    byId("scale").hidden = !colouring;
    if (!colouring) return;
    this.shell.colourBy(colouring.shares);
    [byId("low").textContent, byId("high").textContent] = colouring.range;
    byId("bar").style.background = `linear-gradient(to right, ${colouring.colours})`;
  }

  use(name, colour, radius) {
    const program = this.programs[name], at = (key) => gl.getUniformLocation(program, key);
    gl.useProgram(program);
    gl.uniformMatrix3fv(at("view"), false, this.view.flat());
    gl.uniform2f(at("size"), canvas.clientWidth, canvas.clientHeight);
    gl.uniform2fv(at("shift"), this.shift);
    gl.uniform1f(at("zoom"), this.zoom);
    gl.uniform1f(at("radius"), radius);
    gl.uniform1f(at("far"), 1.2 * data.reach);
    gl.uniform3fv(at("colour"), rgb(colour));
    return at;
  }

  draw() {
    canvas.width = canvas.clientWidth * Math.max(devicePixelRatio, 2);
    canvas.height = canvas.clientHeight * Math.max(devicePixelRatio, 2);
    gl.viewport(0, 0, gl.drawingBufferWidth, gl.drawingBufferHeight);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    const colouring = frame().colourings[byId("colour").value];
    const stops = colouring ? colouring.colours : [data.shell, data.shell];
    const at = this.use("shell", data.shell, 0);
    gl.uniform3fv(at("stops"), stops.flatMap(rgb));
    gl.uniform1f(at("last"), stops.length - 1);
    gl.uniform1f(at("shading"), colouring ? 0.2 : 0.38);
    // Pushed back by its slope, the shell does not cut into the width of the lines.
    gl.enable(gl.POLYGON_OFFSET_FILL);
    gl.polygonOffset(1.5, 1);
    this.shell.draw();
    gl.disable(gl.POLYGON_OFFSET_FILL);
    this.use("lines", data.ink, 0.7);
    this.lines[byId("lines").value]();
    this.rim();
    frame().defects.forEach((group, i) => {
      this.use("balls", group.colour, data.defectRadius / Math.sqrt(this.scale));
      this.balls[i]();
    });
    drawCompass(this.view);
  }
}

function drawCompass([right, up]) {
  const [path, ...labels] = byId("compass").children;
  path.setAttribute("d", labels.map((_, i) => `M0 0L${24 * right[i]} ${-24 * up[i]}`).join(""));
  labels.forEach((label, i) => {
    label.setAttribute("x", 32 * right[i]);
    label.setAttribute("y", -32 * up[i]);
  });
}

function fillControls() {
  byId("player").hidden = data.frames.length < 2;
  byId("slider").max = data.frames.length - 1;
  byId("slider").value = 0;
  for (const option of byId("lines").options) option.disabled = !(option.value in frame().lines);
  for (const [name, { label }] of Object.entries(frame().colourings))
    byId("colour").add(new Option(label, name));
  byId("colour").value = data.colour;
  byId("lines").value = data.streamlines ? "streamlines" : "glyphs";
  describeFrame();
}

function describeFrame() {
  byId("time").textContent = `${data.symbol} = ${frame().time ?? 0}`;
  byId("legend").textContent = frame().defects.length ? "" : "no defects";
  for (const { label, colour } of frame().defects) {
    const entry = byId("legend").appendChild(document.createElement("span"));
    entry.appendChild(document.createElement("i")).style.background = colour;
    entry.append(label);
  }
}

function listen(viewer) {
  const on = (target, name, action) =>
    target.addEventListener(name, (event) => action(event) !== false && viewer.draw());
  const rescale = (factor) => (viewer.scale = Math.min(Math.max(viewer.scale * factor, 0.3), 50));
  const pointers = new Map();
  on(canvas, "pointerdown", (event) => {
    pointers.set(event.pointerId, event);
    canvas.setPointerCapture(event.pointerId);
  });
  on(canvas, "lostpointercapture", (event) => pointers.delete(event.pointerId));
  on(canvas, "pointermove", (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) return false;
    const other = [...pointers.values()].find((pointer) => pointer !== last);
    const gap = (pointer) => Math.hypot(pointer.x - other.x, pointer.y - other.y) + 1;
    if (other) rescale(gap(event) / gap(last));
    else viewer.drag(event.x - last.x, event.y - last.y, event.shiftKey);
    return pointers.set(event.pointerId, event);
  });
  on(canvas, "wheel", (event) => {
    event.preventDefault();
    rescale(Math.exp(-event.deltaY / 600));
  });
  on(canvas, "dblclick", () => viewer.reset());
  on(byId("colour"), "change", () => viewer.recolour());
  on(byId("lines"), "change", () => true);
  on(window, "resize", () => true);
  on(byId("slider"), "input", () => viewer.seek());
  let timer = null;
  const advance = () => {
    byId("slider").value = (byId("slider").valueAsNumber + 1) % data.frames.length;
    byId("slider").dispatchEvent(new Event("input"));
  };
  on(byId("play"), "click", () => {
    timer = timer ? clearInterval(timer) : setInterval(advance, 1000 / FRAMES_PER_SECOND);
    byId("play").textContent = timer ? "Pause" : "Play";
  });
}

fillControls();
if (gl) {
  const viewer = new Viewer();
  byId("hint").textContent = "drag: turn · shift-drag: move · scroll: zoom · double-click: reset";
  viewer.seek();
  viewer.draw();
  listen(viewer);
} else {
  document.querySelector("details").open = true;
}
