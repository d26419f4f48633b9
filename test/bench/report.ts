import { cpus, release, totalmem } from 'node:os';
import { figureOf, isMet } from './harness.ts';

export const rounded = (value) => Number(value.toPrecision(3)).toLocaleString('en-US', { maximumFractionDigits: 3 });

function targetOf({ target, theirs, unit }) {
  if (!target) return '';
  const bounds = [
    target.atLeast !== undefined && `≥ ${rounded(target.atLeast)}`,
    target.atMost !== undefined && `≤ ${rounded(target.atMost)}`,
  ];
  return bounds.filter(Boolean).join(', ') + (theirs === undefined ? ` ${unit}` : '×');
}

/** The rows as a Markdown table. */
export function report(rows) {
  const line = (cells) => `| ${cells.join(' | ')} |\n`;
  const cellsOf = (row) => [
    row.work,
    `${rounded(row.ours)} ${row.unit}`,
    row.theirs === undefined ? '' : `${row.baseline}: ${rounded(row.theirs)} ${row.unit}`,
    row.theirs === undefined ? '' : `${figureOf(row).toFixed(2)}×`,
    targetOf(row) + (row.target && !isMet(row) ? ' **missed**' : ''),
  ];
  return [['Work', 'Katalogos', 'Baseline', 'Ratio', 'Target'], Array(5).fill('---'), ...rows.map(cellsOf)]
    .map(line)
    .join('');
}

export const machine = () =>
  `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Linux ${release().split('-')[0]}, Node ${process.versions.node}`;
