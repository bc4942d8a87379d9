// What patches/@xterm+headless adds to the library's interface.
import '@xterm/headless';

declare module '@xterm/headless' {
  export interface Decoration {
    /** From 1 to 5, as in SGR 4:n, or 0 for none. */
    underlineStyle: number;
    underlineColour?: { isRgb: boolean; value: number };
    link?: { id: number; uri: string };
  }

  export interface Terminal {
    decorationOf(cell: IBufferCell): Decoration;
  }
}
