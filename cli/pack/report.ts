import { note, plain, warn } from '../terminal.ts';

const SHOWN = 5;

export interface Finding {
  level: 'note' | 'warning';
  heading: string;
  items: string[];
}

/** What packing noticed, grouped under headings so that a hundred links make one paragraph. */
export class Report {
  readonly #findings = new Map<string, Finding>();

  note(heading: string, ...items: string[]): void {
    this.#add('note', heading, items);
  }

  warn(heading: string, ...items: string[]): void {
    this.#add('warning', heading, items);
  }

  get findings(): Finding[] {
    return [...this.#findings.values()].map((finding) => ({ ...finding, items: [...new Set(finding.items)] }));
  }

  #add(level: Finding['level'], heading: string, items: string[]): void {
    const finding = this.#findings.get(heading) ?? { level, heading, items: [] };
    this.#findings.set(heading, finding);
    finding.items.push(...items);
  }
}

/** Prints findings to stderr. Long lists are cut short, unless `verbose`. */
export function printReport(report: Report, { verbose = false } = {}): void {
  for (const { level, heading, items } of report.findings) {
    const lines = (verbose || items.length <= SHOWN + 1 ? items : items.slice(0, SHOWN)).map(plain);
    if (lines.length < items.length) lines.push(`and ${items.length - lines.length} more (--verbose lists all)`);
    (level === 'warning' ? warn : note)([items.length > 0 ? `${heading}:` : `${heading}.`, ...lines].join('\n  '));
  }
}
