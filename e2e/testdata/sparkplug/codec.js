// Answers each line of standard input with one line: base64 is decoded to JSON, JSON encoded to base64.
const codec = require("sparkplug-payload").get("spBv1.0");

// 64-bit numbers arrive as objects, and bytes as buffers.
function plain(key, value) {
  const raw = this[key];
  if (raw && typeof raw.toNumber === "function") return raw.toNumber();
  return raw instanceof Uint8Array ? Buffer.from(raw).toString("base64") : value;
}

require("readline").createInterface({ input: process.stdin }).on("line", (line) => {
  console.log(line.startsWith("{")
    ? Buffer.from(codec.encodePayload(JSON.parse(line))).toString("base64")
    : JSON.stringify(codec.decodePayload(Buffer.from(line, "base64")), plain));
});
