// Runs in Windows' Node before sshdeck does.
const { connect } = require('node:net');

const { TEST_VARIABLES, TEST_TERMINAL } = process.env;
delete process.env.TEST_VARIABLES;
delete process.env.TEST_TERMINAL;

// Wine sets the profile and the temporary folder by itself, whatever it is given.
Object.assign(process.env, JSON.parse(TEST_VARIABLES ?? '{}'));

// Wine's console garbles escape sequences, so the deck gets a socket that leads to a real terminal.
if (TEST_TERMINAL) {
  const { port, columns, rows } = JSON.parse(TEST_TERMINAL);
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  Object.assign(socket, { isTTY: true, columns, rows, setRawMode: () => socket, hasColors: () => true });
  for (const name of ['stdin', 'stdout']) Object.defineProperty(process, name, { value: socket });
}
