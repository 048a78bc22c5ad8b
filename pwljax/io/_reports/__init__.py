"""What people and other programs read: reports and exports."""
