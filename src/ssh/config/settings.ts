import { Failure } from '../../base/errors';
import { matchesPatterns } from '../../base/wildcard';
import type { Variables } from '../../system/paths';
import { handedOverName, isHarmless, mayRestrictTrust, OPTION_BY_KEYWORD } from './keywords';
import { OPTION_NAMES, type OptionName, type Options, optionNamed } from './options';
import { ConfigError, type Directive, locate } from './syntax';

const DEFAULTS = Object.fromEntries(
  OPTION_NAMES.map((name) => [name, optionNamed(name).fallback]),
) as Options;

/** For an option whose lines add up, such as LocalForward. Each line is compared with the earlier values. */
const MAX_VALUES = 5000;

/** The options of one host as they build up, line by line. */
export class Settings {
  readonly values: Options = { ...DEFAULTS };
  /** The line that first set each option. */
  readonly origins = new Map<OptionName, Directive>();
  /** Other keywords that apply, each with its first line. */
  readonly others = new Map<string, Directive>();

  constructor(private readonly variables: Variables = {}) {}

  apply(directive: Directive): void {
    const name = OPTION_BY_KEYWORD.get(directive.keyword);
    if (!name) {
      if (!this.others.has(directive.keyword)) this.others.set(directive.keyword, directive);
      return;
    }
    const option = optionNamed(name);
    const isSet = this.origins.has(name);
    // Whichever of ProxyJump and ProxyCommand comes first wins. `ProxyJump none` does not count, so a
    // ProxyCommand may follow it.
    const hasProxy = this.values.proxyJump.length > 0 || this.origins.has('proxyCommand');
    if ((isSet && !option.merge) || (hasProxy && (name === 'proxyJump' || name === 'proxyCommand'))) return;
    try {
      const value = option.parse(directive.rest, this.variables);
      if (value === undefined && (name === 'connectTimeout' || name === 'serverAliveInterval')) return;
      const merged = option.merge ? option.merge(isSet ? this.values[name] : [], value) : value;
      if (Array.isArray(merged) && merged.length > MAX_VALUES)
        throw new Failure(`it has over ${MAX_VALUES} values`);
      Object.assign(this.values, { [name]: merged });
    } catch (error) {
      throw new ConfigError(directive, error);
    }
    if (!isSet) this.origins.set(name, directive);
  }

  /**
   * Checks the keywords that sshdeck does not implement. Each is harmless, gives a warning, or needs the
   * system's ssh.
   */
  review(): { needsOpenSsh?: string; warnings: string[] } {
    const ignored = this.values.ignoreUnknown?.toLowerCase().split(',') ?? [];
    const warnings: string[] = [];
    let needsOpenSsh: string | undefined;
    for (const [keyword, directive] of this.others) {
      const name = handedOverName(keyword);
      if (name) {
        if (!/^"?(no|false|none)"?(\s|$)/i.test(directive.rest))
          needsOpenSsh ??= `${name} is set in ${locate(directive)}`;
      } else if (!isHarmless(keyword) && !matchesPatterns(keyword, ignored)) {
        const unknown = `${locate(directive)}: "${keyword}" is not a known option`;
        if (mayRestrictTrust(keyword)) needsOpenSsh ??= `${unknown}, and may restrict trust`;
        else warnings.push(`${unknown}, and is passed over`);
      }
    }
    return { needsOpenSsh, warnings };
  }
}
