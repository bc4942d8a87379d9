// Only src/system may test which operating system this is. Other code calls functions from this folder, such
// as `canUse`.
export const isWindows = process.platform === 'win32';
export const isMac = process.platform === 'darwin';
export const isLinux = process.platform === 'linux';
