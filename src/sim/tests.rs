use super::*;
#[test]
fn every_board_boots() {
    for board in boards() {
        Simulator::load(board, &[]).unwrap();
    }
}
