#!/usr/bin/env node
// Kept to old syntax, so that an old Node gets as far as the message. It is CommonJS, as the build is,
// because starting Node's loader for ES modules takes longer than some whole commands.
const { existsSync } = require('node:fs');
const { join } = require('node:path');

const build = join(__dirname, '..', 'dist', 'main.cjs');

if (Number.parseInt(process.versions.node, 10) < 20) {
  console.error(`sshdeck: needs Node 20 or newer, and this is Node ${process.versions.node}`);
  process.exitCode = 1;
} else if (process.argv.length === 3 && process.argv[2] === '--version') {
  console.log(`sshdeck ${require('../package.json').version}`);
} else if (!existsSync(build)) {
  console.error('sshdeck: this copy has not been built; run "npm install" in its folder');
  process.exitCode = 1;
} else {
  require('./load.js').load('./main.cjs');
}
