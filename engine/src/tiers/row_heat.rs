//! Counting and saving the heat of the rows in fast runs.

use super::Tiers;
use crate::Result;
use crate::heat::Cell;
use crate::ids::RowNumber;
use crate::keys::KeyHash;
use crate::log::NoteId;
use crate::runs::Extent;

/// Counts an access. Returns the row's cell from before it, and from after.
pub(crate) fn touch_row(
    tiers: &Tiers,
    extent: &Extent,
    row: RowNumber,
    key: &[u8],
    hash: KeyHash,
) -> [Cell; 2] {
    let mut heat = extent.heat(&tiers.heat);
    let before = heat.cell(row);
    let after = tiers.heat.touch_cell(before, key, hash);
    heat.set(row, after, tiers.heat.row_scale());
    [before, after]
}

/// Writes a note of the extent's heat, if that has changed and the log has room.
pub(crate) fn save_row_heat(tiers: &Tiers, extent: &Extent) -> Result<()> {
    let unsaved = extent.row_heat.lock().as_mut().filter(|heat| !heat.is_saved).map(|heat| {
        heat.is_saved = true;
        heat.to_note()
    });
    if let Some(note) = unsaved
        && !tiers.write_note(NoteId::RowHeat(extent.info.id), &note)?
    {
        extent.row_heat.lock().iter_mut().for_each(|heat| heat.is_saved = false);
    }
    Ok(())
}
