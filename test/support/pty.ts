import { spawn } from '@lydell/node-pty';
import { kill } from './sandbox';

/** A program on a bare 200×50 terminal, where each of its writes can be timed as it arrives. */
export class Pty {
  output = '';
  bytes = 0;

  constructor(box, command) {
    const [program, ...args] = [...box.prefix, ...command];
    this.started = performance.now();
    this.process = spawn(program, args, {
      cols: 200,
      rows: 50,
      cwd: box.home,
      env: box.env,
      name: 'xterm-256color',
    });
    this.pid = this.process.pid;
    this.process.onData((text) => {
      this.bytes += text.length;
      this.output = this.output.slice(-200_000) + text;
      this.onOutput?.();
    });
    box.cleanups.push(() => kill(this.pid));
  }

  /** Resolves to the time at which the output holds some text. */
  sees(text) {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(
        () => reject(new Error(`No "${text}" in: ${JSON.stringify(this.output.slice(-2000))}`)),
        60_000,
      );
      this.onOutput = () => {
        if (!this.output.includes(text)) return;
        clearTimeout(timer);
        resolve(performance.now());
      };
      this.onOutput();
    });
  }

  /** Types, and resolves to the milliseconds until some text is written. */
  async answers(keys, text) {
    this.output = '';
    const start = performance.now();
    this.process.write(keys);
    return (await this.sees(text)) - start;
  }
}
