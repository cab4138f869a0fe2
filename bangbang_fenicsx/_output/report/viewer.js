// The turnable view of a 3D part. It stays hidden if the browser has no WebGL.
(() => {
  const data = JSON.parse(document.getElementById("viewer-data").textContent);
  const frame = document.getElementById("viewer"), canvas = frame.querySelector("canvas");
  const gl = canvas.getContext("webgl2", { preserveDrawingBuffer: true });
  if (!gl) return;
  const unpack = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);

  const program = gl.createProgram();
  for (const [kind, source] of [
    [gl.VERTEX_SHADER, `in vec3 position; in float shade; uniform mat3 turn; uniform vec3 centre; uniform vec2 scale;
      out vec3 place; out float value, missing;
      void main() {
        place = (position - centre) * turn; value = shade; missing = float(shade > 254.5);
        gl_Position = vec4(place.xy * scale, -place.z, 1);
      }`],
    [gl.FRAGMENT_SHADER, `in vec3 place; in float value, missing; uniform sampler2D colours; uniform bool isLine;
      out vec4 colour;
      void main() {
        float light = 0.84 + 0.16 * abs(normalize(cross(dFdx(place), dFdy(place))).z);
        vec3 paint = texelFetch(colours, ivec2(missing > 0.0 ? 255.0 : value + 0.5, 0), 0).rgb;
        colour = vec4(isLine ? vec3(0.25, 0.3, 0.35) : light * paint, 1);
      }`],
  ]) {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, `#version 300 es\nprecision highp float;\n${source}`);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  if (!gl.getProgramParameter(program, gl.LINK_STATUS)) return;
  gl.useProgram(program);
  gl.enable(gl.DEPTH_TEST);
  gl.enable(gl.POLYGON_OFFSET_FILL);
  gl.polygonOffset(1, 1);
  gl.bindTexture(gl.TEXTURE_2D, gl.createTexture());
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.NEAREST);
  const uniform = (name) => gl.getUniformLocation(program, name);

  function upload(positions, shades) {
    const array = gl.createVertexArray();
    gl.bindVertexArray(array);
    for (const [name, values, width, kind] of [
      ["position", positions, 3, gl.UNSIGNED_SHORT], ["shade", shades, 1, gl.UNSIGNED_BYTE],
    ]) {
      gl.bindBuffer(gl.ARRAY_BUFFER, gl.createBuffer());
      gl.bufferData(gl.ARRAY_BUFFER, values, gl.STATIC_DRAW);
      gl.enableVertexAttribArray(gl.getAttribLocation(program, name));
      gl.vertexAttribPointer(gl.getAttribLocation(program, name), width, kind, name === "position", 0, 0);
    }
    return { array, count: shades.length };
  }

  // Each triangle gets its own corners, so that a field may be given by cell or by point.
  function triangles(view) {
    const surface = data.surfaces[view.surface], corners = unpack(surface.triangles, Uint32Array);
    const points = unpack(surface.points, Uint16Array), shades = unpack(view.shades, Uint8Array);
    const positions = new Uint16Array(3 * corners.length);
    return upload(
      positions.map((_, i) => points[3 * corners[Math.floor(i / 3)] + (i % 3)]),
      Uint8Array.from(corners, (point, i) => shades[view.onPoints ? point : Math.floor(i / 3)]),
    );
  }

  const ends = unpack(data.lines, Uint16Array), lines = upload(ends, new Uint8Array(ends.length / 3));
  const [first, second] = [1, 2].map((step) => (data.upright + step) % 3);
  let around = Math.atan2(data.eye[second], data.eye[first]), zoom = 1, shown;
  let above = Math.atan2(data.eye[data.upright], Math.hypot(data.eye[first], data.eye[second]));

  function draw() {
    const axis = (a, b, up) => Object.assign([], { [first]: a, [second]: b, [data.upright]: up });
    const [ca, sa, cb, sb] = [Math.cos(around), Math.sin(around), Math.cos(above), Math.sin(above)];
    const turn = [...axis(-sa, ca, 0), ...axis(-sb * ca, -sb * sa, cb), ...axis(cb * ca, cb * sa, sb)];
    const scale = (2 * zoom) / Math.hypot(...data.box);
    gl.uniformMatrix3fv(uniform("turn"), false, turn);
    gl.uniform3fv(uniform("centre"), data.box.map((side) => side / 2));
    gl.uniform2f(uniform("scale"), (scale * canvas.height) / canvas.width, scale);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    for (const [mode, part] of [[gl.TRIANGLES, shown], [gl.LINES, lines]]) {
      gl.uniform1i(uniform("isLine"), mode === gl.LINES);
      gl.bindVertexArray(part.array);
      gl.drawArrays(mode, 0, part.count);
    }
  }

  function show(name) {
    const view = data.views[name], colours = unpack(view.colours, Uint8Array);
    shown = view.uploaded ??= triangles(view);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, 256, 1, 0, gl.RGBA, gl.UNSIGNED_BYTE, colours);
    const stops = Array.from({ length: 32 }, (_, i) => 4 * Math.round((254 * i) / 31));
    const bar = frame.querySelector(".bar");
    bar.style.borderImage = `linear-gradient(to top, ${stops.map((i) => `rgb(${colours.slice(i, i + 3)})`)}) 1`;
    bar.replaceChildren(...view.ticks.map((tick) => Object.assign(document.createElement("span"), { textContent: tick })));
    frame.querySelector(".outside").textContent = view.outside && `Grey: ${view.outside}.`;
    for (const button of frame.querySelectorAll("button")) button.ariaPressed = button.textContent === name;
    draw();
  }

  function turnBy(right, down) {
    around -= right;
    above = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, above + down));
    draw();
  }

  canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
  canvas.onpointermove = (event) => event.buttons && turnBy(event.movementX / 100, event.movementY / 100);
  canvas.onkeydown = (event) => {
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (step) turnBy(step[0] / 8, step[1] / 8);
    return !step;
  };
  canvas.onwheel = (event) => {
    if (document.activeElement !== canvas) return true; // the page scrolls until the view is clicked
    zoom = Math.max(0.5, Math.min(20, zoom * Math.exp(-event.deltaY / 500)));
    draw();
    return false;
  };
  for (const name of Object.keys(data.views)) {
    const button = Object.assign(document.createElement("button"), { textContent: name, onclick: () => show(name) });
    frame.querySelector("nav").append(button);
  }
  show(Object.keys(data.views)[0]);
  frame.hidden = false;
})();
