#!/usr/bin/env node
// Kept to old syntax, so that an old Node gets as far as the message.
const { existsSync } = require('node:fs');
const { join } = require('node:path');

const build = join(__dirname, '..', 'dist', 'main.cjs');

/** From Node 22.8. Node's own choice of folder is one that other users can write to, and the demo leaves nothing behind. */
function cacheCompiledCode() {
  const { enableCompileCache } = require('node:module');
  const { XDG_CACHE_HOME, HOME } = process.env;
  const folder = XDG_CACHE_HOME || (HOME && join(HOME, '.cache'));
  if (enableCompileCache && folder && process.argv[2] !== 'demo') enableCompileCache(join(folder, 'sshdeck'));
}

const [major, minor] = process.versions.node.split('.').map(Number);

if (major < 20 || (major === 20 && minor < 19)) {
  console.error(`sshdeck: needs Node 20.19 or newer, and this is Node ${process.versions.node}`);
  process.exitCode = 1;
} else if (process.argv.length === 3 && process.argv[2] === '--version') {
  console.log(`sshdeck ${require('../package.json').version}`);
} else if (!existsSync(build)) {
  console.error('sshdeck: this copy has not been built; run "npm install" in its folder');
  process.exitCode = 1;
} else {
  cacheCompiledCode();
  require(build);
}
