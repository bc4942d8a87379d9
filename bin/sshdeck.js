#!/usr/bin/env node
// Kept to old syntax, so that an old Node gets as far as the message.
if (Number.parseInt(process.versions.node, 10) < 20) {
  console.error(`sshdeck: needs Node 20 or newer, and this is Node ${process.versions.node}`);
  process.exit(1);
}

import('../dist/main.js').catch((error) => {
  if (error.code !== 'ERR_MODULE_NOT_FOUND' || !error.message.includes('main.js')) throw error;
  console.error('sshdeck: this copy has not been built; run "npm install" in its folder');
  process.exit(1);
});
