import type { Terminal } from '@xterm/headless';

const MAX_STACK = 16;
const ALL_FLAGS = 31;

export interface KeyboardEvents {
  reply(text: string): void;
  /** Whether the real terminal has kitty's keyboard protocol. */
  hasKittyKeyboard(): boolean;
}

/**
 * The keyboard protocol that a program has asked for: kitty's, or xterm's modifyOtherKeys. The real terminal
 * is put in the same mode.
 */
export class KeyboardModes {
  modifyOtherKeys = 0;
  /** kitty's protocol has a stack of flags for each screen. */
  private stacks = { normal: [0], alternate: [0] };

  constructor(
    private readonly terminal: Terminal,
    private readonly events: KeyboardEvents,
  ) {
    const on = (prefix: string, final: string, handle: (first: number, second: number) => unknown): unknown =>
      terminal.parser.registerCsiHandler({ prefix, final }, ([first, second]) => {
        handle(Number(first) || 0, Number(second) || 0);
        return true;
      });
    on('?', 'u', () => {
      if (events.hasKittyKeyboard()) events.reply(`\x1b[?${this.flags}u`);
    });
    on('>', 'u', (flags) => {
      this.stack.push(flags & ALL_FLAGS);
      if (this.stack.length > MAX_STACK) this.stack.shift();
    });
    on('<', 'u', (count) => this.stack.splice(-Math.max(1, count)));
    on('=', 'u', (flags, how) => {
      const now = this.stack.pop() ?? 0;
      let next = flags;
      if (how === 2) next = now | flags;
      else if (how === 3) next = now & ~flags;
      this.stack.push(next & ALL_FLAGS);
    });
    on('>', 'm', (which, level) => {
      if (which === 4 || which === 0) this.modifyOtherKeys = Math.min(level, 2);
    });
    on('>', 'n', (which) => {
      if (which === 4) this.modifyOtherKeys = 0;
    });
    // A program that is killed leaves its flags on the stack, and the next program on the alternate screen
    // must not inherit them.
    terminal.buffer.onBufferChange(({ type }) => {
      if (type === 'normal') this.stacks.alternate = [0];
    });
  }

  get flags(): number {
    return this.events.hasKittyKeyboard() ? (this.stack.at(-1) ?? 0) : 0;
  }

  /** The escape sequences that restore these modes. */
  get sequences(): string {
    return `\x1b[>4;${this.modifyOtherKeys}m\x1b[>${this.stack.at(-1) ?? 0}u`;
  }

  reset(): void {
    this.modifyOtherKeys = 0;
    this.stacks = { normal: [0], alternate: [0] };
  }

  private get stack(): number[] {
    return this.stacks[this.terminal.buffer.active.type];
  }
}
