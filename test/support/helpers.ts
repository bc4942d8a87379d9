// The two ways in which a server's files are reached, for tests that must hold in both.
export const WAYS = ['the helper', 'SFTP alone'];

export function useWay(box, way) {
  box.write('home/.config/sshdeck/config.toml', `helpers = ${way === 'the helper'}\n`);
}

/** Each way to copy between `home` and `remote`. `source` and `target` spell a path for the command line. */
const UP = { from: 'home', to: 'remote', source: (path) => path, target: (path) => `web:${path}` };
const DOWN = { from: 'remote', to: 'home', source: (path) => `web:${path}`, target: (path) => path };
export const ROUTES = WAYS.flatMap((way) => [
  { ...UP, way, copy: 'put', name: `up by ${way}` },
  { ...DOWN, way, copy: 'get', name: `down by ${way}` },
]);
