// A codebook of /api/codebook: where each beam stands, and where it points.

import { angle } from "./format.js";

const varies = (angles) => angles.every((degrees) => degrees != null) && new Set(angles).size > 1;

/** Returns the same direction, between -180 and 180 degrees. */
export const signed = (degrees) => degrees - 360 * Math.round(degrees / 360);

export class Codebook {
  constructor({ layout, shape, ids, azimuth_deg, elevation_deg, omni_id }) {
    Object.assign(this, { layout, shape, ids, azimuthDeg: azimuth_deg, elevationDeg: elevation_deg, omniId: omni_id });
    /** Of the beams that may carry traffic. Wide and quasi-omni beams have none. */
    this.positions = new Map(ids.map((id, position) => [id, position]));
    this.planar = varies(azimuth_deg) && varies(elevation_deg);
    /** Each beam's angle, where all lie in one plane. */
    this.cutDeg = this.planar ? null : ([azimuth_deg, elevation_deg].find(varies) ?? null);
    this.cutName = this.cutDeg === elevation_deg ? "Elevation" : "Azimuth";
  }

  /** For beams of an earlier codebook, of which only the ids are known. */
  static of(ids, omniId = null) {
    const sorted = [...new Set(ids)].filter((id) => id !== omniId).sort((a, b) => a - b);
    return new Codebook({ ids: sorted, azimuth_deg: [], elevation_deg: [], omni_id: omniId });
  }

  /** Returns "12.5°", "12.5° az, -4° el", or "" where the angle is unknown. */
  direction(id) {
    const position = this.positions.get(id);
    if (position === undefined) return id === this.omniId ? "quasi-omni" : "wide";
    if (this.planar) return `${angle(this.azimuthDeg[position])} az, ${angle(this.elevationDeg[position])} el`;
    return this.cutDeg ? `${angle(this.cutDeg[position])}${this.cutName === "Elevation" ? " el" : ""}` : "";
  }
}

/** Returns where a beam or a pair points. `books` holds the transmitter's codebook, then any receiver's. */
export function directions(books, ...ids) {
  const parts = books.map((book, end) => book.direction(ids[end]));
  return parts.some(Boolean) ? parts.map((part) => part || "?").join(" / ") : "";
}
