import { readFileSync } from 'node:fs';
import { shellQuote } from '../../src/base/text';
import { freePort, sandbox, Terminal, until, withRelayedHost } from '../support';
import { NODE, onD, SSHDECK, wineVariables } from './wine';

export { NODE, onD };

/** Windows' Node, with the sandbox's home for its profile. */
export class Windows {
  runs = 0;

  constructor(box) {
    this.box = box;
    const temporary = onD(box.path('tmp'));
    this.variables = {
      USERPROFILE: onD(box.home),
      TEMP: temporary,
      TMP: temporary,
      ProgramData: onD(box.folder('ProgramData')),
    };
  }

  /** The words that start Node. Under Wine, one with no title fails as it reads the console's. */
  command(args, more = {}) {
    const variables = {
      ...wineVariables(),
      TERM: 'xterm-256color',
      NODE_OPTIONS: '--title=node --require C:/node/preload.cjs',
      TEST_VARIABLES: JSON.stringify(this.variables),
      ...more,
    };
    const pairs = Object.entries(variables).map(([name, value]) => `${name}=${value}`);
    return ['env', '-i', ...pairs, variables.WINELOADER, NODE, ...args];
  }

  /** Its output goes to files, since it cannot use a Unix pipe. */
  node(args, { variables, input = '' } = {}) {
    const { box } = this;
    const [stdin, stdout, stderr] = [input, '', ''].map((text, index) =>
      box.write(`stdio/${this.runs}.${index}`, text),
    );
    this.runs++;
    const line = `exec "$@" <${stdin} >${stdout} 2>${stderr}`;
    const { child, ended, stop } = box.start('/bin/sh', ['-c', line, 'sh', ...this.command(args, variables)]);
    const output = () => ({
      stdout: box.read(stdout),
      stderr: box.read(stderr),
      bytes: readFileSync(stdout),
    });
    const result = ended.then(({ status }) => ({ status, ...output() }));
    // Its output is read before the sandbox goes.
    box.cleanups.push(() => {
      stop();
      return result;
    });
    return { child, stop, output, ended: result };
  }

  launch(args, options) {
    return this.node([SSHDECK, ...args], options);
  }

  sshdeck(...args) {
    return this.launch(args).ended;
  }

  /** In Wine's own console. When it ends, the shell prints "status N". */
  async inConsole(...args) {
    const terminal = new Terminal(this.box, { columns: 160 });
    const script = this.box.write(
      'in-console',
      this.command([SSHDECK, ...args])
        .map((word) => shellQuote(word))
        .join(' '),
    );
    await terminal.sees('local$');
    terminal.enter(`sh ${script}; echo status $?`);
    return terminal;
  }

  async openDeck(args = [], size = { columns: 80, rows: 24 }) {
    const [terminal, port] = [new Terminal(this.box, size), await freePort()];
    await terminal.sees('local$');
    terminal.enter(
      `socat -d -d -lf ${this.box.write('socat.log', '')} TCP-LISTEN:${port},bind=127.0.0.1,nodelay STDIO,rawer`,
    );
    await until(() => this.box.read('socat.log').includes('listening'));
    const running = this.launch(args, { variables: { TEST_TERMINAL: JSON.stringify({ port, ...size }) } });
    await terminal.sees('1 Hosts').catch((error) => {
      throw new Error(`${error.message}\n${running.output().stderr}\n${this.box.read('socat.log')}`);
    });
    return Object.assign(terminal, { ended: running.ended });
  }

  /** A command line that runs a script. */
  script(name, source) {
    return `${NODE} ${onD(this.box.write(`home/${name}.cjs`, source))}`;
  }
}

export function withWindows() {
  const box = sandbox();
  return { box, windows: new Windows(box) };
}

export async function withWindowsAndHost(...options) {
  const host = await withRelayedHost(...options);
  return { ...host, windows: new Windows(host.box) };
}
