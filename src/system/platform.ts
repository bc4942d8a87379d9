// Only this folder may ask which system it is. The rest of the program asks it for what it needs.
export const isWindows = process.platform === 'win32';
export const isMac = process.platform === 'darwin';
export const isLinux = process.platform === 'linux';
