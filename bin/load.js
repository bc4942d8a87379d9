// Runs a file of the build, with the bytecode that the build saved for it. That spares a quarter of the
// deck's start. V8 turns down bytecode from another version of itself, and then compiles as usual.
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { Script } = require('node:vm');

const folder = join(__dirname, '..', 'dist');
const loaded = new Map();

/** Bytecode takes time to load too, so commands have a smaller set than the deck. */
const SUFFIX = process.argv.length > 2 ? '.command.v8' : '.deck.v8';

/** Slow to load, and imported by much code that a short run never calls. */
const ON_FIRST_USE = new Set(['node:child_process', 'node:crypto', 'node:dns/promises', 'node:readline']);

function bytecodeOf(filename) {
  try {
    return readFileSync(filename + SUFFIX);
  } catch {
    return undefined;
  }
}

function load(name) {
  if (ON_FIRST_USE.has(name)) return new Proxy({}, { get: (_, key) => require(name)[key] });
  if (!name.startsWith('./')) return require(name);
  const filename = join(folder, name);
  if (!loaded.has(filename)) {
    // The build is ASCII, which is read quickest as Latin-1.
    const source = `(function (module, require, __filename, __dirname) {${readFileSync(filename, 'latin1')}\n})`;
    const entry = { script: new Script(source, { filename, cachedData: bytecodeOf(filename) }), exports: {} };
    loaded.set(filename, entry);
    entry.script.runInThisContext()(entry, load, filename, folder);
  }
  return loaded.get(filename).exports;
}

module.exports = { load, loaded, SUFFIX };
