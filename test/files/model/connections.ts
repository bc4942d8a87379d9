// The real line over several connections to a view's disk. They come, rest, go and change compression at seeded moments.
import { Line } from '../../../src/files/line/line';

/** Nothing moves on a connection during the key exchange that switches compression. */
const REKEY_TURNS = 300;
/** One chunk of the model's, so that a file of a few chunks needs more than one connection. */
const WINDOW_BYTES = 8;

class Connection {
  takesWork = true;
  roundTripMilliseconds = 0;
  hasRealFiles = true;
  wire = { isDown: false, connection: 0 };
  rekeying = undefined;
  compression = {
    isAvailable: true,
    isOn: false,
    set: (isOn) => {
      if (isOn !== this.compression.isOn) this.rekeying = this.rekey();
      this.compression.isOn = isOn;
    },
  };

  constructor(onGone = undefined) {
    this.onGone = onGone;
    this.isAdded = onGone !== undefined;
  }

  async rekey() {
    for (let turns = REKEY_TURNS; turns > 0; turns--) await undefined;
  }

  abandon() {
    this.takesWork = false;
    this.wire.isDown = true;
    this.onGone?.(this);
  }
}

export class Connections {
  main = new Connection();

  constructor(most, random) {
    const adder = {
      room: (count, underWay) => most - count - underWay,
      add: async (_, onGone) => (random.oneIn(8) ? undefined : new Connection(onGone)),
      noteNoGain() {},
    };
    this.random = random;
    this.line = new Line(this.main, adder, () => {});
    for (const dispatcher of Object.values(this.line.pieces)) {
      const pacerOf = dispatcher.pacerOf.bind(dispatcher);
      dispatcher.pacerOf = (connection) =>
        Object.defineProperty(pacerOf(connection), 'windowBytes', { value: WINDOW_BYTES });
    }
    this.leave = this.line.join(() => 0);
    void this.line.addConnections();
  }

  /** Does now and then what the steering would, which needs a real clock. Called before each call on any connection. */
  stir(added) {
    const { line, random } = this;
    if (added && random.oneIn(8)) added.wire.isDown = true;
    if (!random.oneIn(12)) return;
    random.pick([
      () => line.addConnections(),
      () => line.addConnections(),
      () => line.setCompression(!line.isCompressed),
      () => line.restAdded(random.oneIn(2)),
      () => line.dropAdded(),
    ])();
  }

  async close() {
    await this.leave(new AbortController().signal);
    this.line.close();
  }
}
