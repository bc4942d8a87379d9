// Preloaded into a run of sshdeck by the build, to save the bytecode of every function that the run used.
const { writeFileSync } = require('node:fs');
const { loaded, SUFFIX } = require('../bin/load.js');

Object.assign(process.stdin, { isTTY: true, setRawMode() {} });
process.stdout.isTTY = true;
process.on('exit', () => {
  for (const [filename, { script }] of loaded) writeFileSync(filename + SUFFIX, script.createCachedData());
});
