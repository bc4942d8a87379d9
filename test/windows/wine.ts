// One Wine for the whole run. Its C: holds Node and the packed sshdeck, and its D: is /tmp, where the sandboxes are.
import { dirname, join } from 'node:path';
import { findWine, WINDOWS } from '../../scripts/system-tools.js';
import { sandboxPrefix } from '../support/sandbox';

export const wineFolder = () => `${sandboxPrefix()}wine`;
export const driveC = (name) => join(wineFolder(), 'drive_c', name);
export const NODE = 'C:\\node\\node.exe';
export const SSHDECK = 'C:\\node\\package\\bin\\sshdeck.js';

export const wineVariables = () => ({
  HOME: wineFolder(),
  TMPDIR: wineFolder(),
  LANG: 'C.UTF-8',
  LD_LIBRARY_PATH: ['usr/lib', 'lib'].map((lib) => `${WINDOWS.wine}/${lib}/x86_64-linux-gnu`).join(':'),
  WINEPREFIX: wineFolder(),
  WINELOADER: findWine(),
  WINESERVER: join(dirname(findWine()), 'wineserver64'),
  WINEDEBUG: '-all',
  // These two would offer to download .NET and a browser.
  WINEDLLOVERRIDES: 'mscoree,mshtml=',
});

/** A path under /tmp, as Windows' programs see it. */
export const onD = (path) => path.replace(/^\/tmp/, 'D:').replaceAll('/', '\\');
